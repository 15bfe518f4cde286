package chain

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func publicOf(seed string) ed25519.PublicKey { return keyOf(seed).Public().(ed25519.PublicKey) }

func TestAGeneratedKeyIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if first := must(ReadOrMakePrivateKey(path)); !first.Equal(must(ReadOrMakePrivateKey(path))) {
		t.Error("the second start has another key")
	}
	if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("its mode is %v", mode)
	}
	if _, err := ReadKeys(path); err == nil {
		t.Error("it passes for a public key")
	}
}

func TestAnUnreadableKeyIsNotReplaced(t *testing.T) {
	for _, text := range []string{"", "not PEM", string(Keys{publicOf("a")}.PEM())} {
		path := writeFile(t, filepath.Join(t.TempDir(), "key"), text)
		if _, err := ReadOrMakePrivateKey(path); err == nil || string(must(os.ReadFile(path))) != text {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAddKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "public.pem")
	check(t, AddKey(path, publicOf("a")))
	writeFile(t, path, string(bytes.TrimSpace(must(os.ReadFile(path))))) // as some editors save it
	for _, seed := range []string{"b", "a", "b"} {
		check(t, AddKey(path, publicOf(seed)))
	}
	if keys := must(ReadKeys(path)); len(keys) != 2 || !keys.Has(publicOf("a")) || !keys.Has(publicOf("b")) || keys.Has(publicOf("c")) || keys.Has(nil) {
		t.Errorf("got %x", keys)
	}
}
