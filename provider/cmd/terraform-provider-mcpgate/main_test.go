package main

import (
	"os"
	"testing"
)

func TestTheSDKIsQuietUnlessALogIsAskedFor(t *testing.T) {
	for asked, want := range map[string]string{"OTHER": "ERROR", "TF_LOG": "", "TF_LOG_PROVIDER": ""} {
		for _, name := range []string{"TF_LOG", "TF_LOG_PATH", "TF_LOG_CORE", "TF_LOG_PROVIDER", "TF_LOG_SDK", "TF_LOG_SDK_PROTO", "TF_LOG_SDK_FRAMEWORK"} {
			t.Setenv(name, "")
		}
		t.Setenv(asked, "trace")
		if quietSDK(); os.Getenv("TF_LOG_SDK_FRAMEWORK") != want {
			t.Errorf("with %s set, the level is %q, want %q", asked, os.Getenv("TF_LOG_SDK_FRAMEWORK"), want)
		}
	}
}
