package replicas

import (
	"bytes"
	"sync"
	"testing"
	"time"

	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

func TestABackupTakenDuringWritesIsOneState(t *testing.T) {
	p := startPair(t)
	var writing sync.WaitGroup
	writing.Go(func() {
		for range 15 {
			p.second.Put(&model.Server{Host: "acme", Name: "wiki", URL: p.Up.URL},
				&model.Grant{Host: "acme", Server: "wiki", Name: "bob", Human: "bob@example.com", MaxTrust: model.Low})
			p.second.Delete(model.KindServer.Ref("acme", "wiki"))
		}
	})
	var files [][]byte
	for range 15 {
		files = append(files, command(t, p.Daemon, nil, "", "backup", "-"))
	}
	writing.Wait()
	for _, file := range files { // a grant without its server would not compile
		command(t, p.Daemon, file, "", "restore", "-", "--replace")
		if _, err := adminclient.Get[*model.Server](t.Context(), p.second.Admin, model.KindServer.Ref("acme", "wiki")); (err == nil) != bytes.Contains(file, []byte(`"policy/hosts/acme/servers/wiki"`)) {
			t.Errorf("the other replica differs from the backup: %v", err)
		}
	}
}

func TestReplicasChangeKeysOneAfterAnother(t *testing.T) {
	p := startPair(t)
	p.second.Config.MaxStaleness = 2 * time.Second
	p.second.Restart()
	next, balancer := sealed.Generate(), p.GatewayURL
	giveBoth := func(d *daemontest.Daemon) {
		d.Config.SecretKey, d.Config.OldSecretKey, d.Config.MaxStaleness = next, []string{secretKey}, time.Minute
		d.Restart()
	}
	giveBoth(p.Daemon)
	p.GatewayURL = balancer
	alice := p.Agent(t, "alice")
	p.await(at(1, alice), "get_issue", allowed) // written by one that has the new key, read by one that has not

	command(t, p.Daemon, nil, "", "key", "rotate-secret") // too early
	p.await(at(1, alice), "get_issue", unavailable)
	p.Want(at(0, alice), "get_issue", "{}", allowed)
	giveBoth(p.second)
	p.wantOnBoth(alice, "get_issue", allowed)
}
