//go:debug x509usefallbackroots=1

package connect

import (
	"bufio"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpgate/terraform-provider-mcpgate/daemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const (
	oldRevision = "2025-11-25"
	agentSecret = "a-secret+for/tests-0123456789abcdef0123456789"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// process is a running adapter, with its standard streams.
type process struct {
	t      *testing.T
	stdin  io.WriteCloser
	stdout io.ReadCloser
	stderr *daemontest.Buffer
	ended  chan error
	lines  func() <-chan string
	opened int
}

func withLimits(cfg Config) Config {
	cfg.MaxRequestBytes, cfg.MaxReplyBytes = 100_000, 100_000
	return cfg
}

func start(t *testing.T, cfg Config) *process {
	inR, inW := io.Pipe()
	outR, outW := io.Pipe()
	p := &process{t: t, stdin: inW, stdout: outR, stderr: new(daemontest.Buffer), ended: make(chan error, 1)}
	p.lines = sync.OnceValue(func() <-chan string {
		lines := make(chan string, 100)
		go func() {
			defer close(lines)
			for scanner := bufio.NewScanner(outR); scanner.Scan(); {
				lines <- scanner.Text()
			}
		}()
		return lines
	})
	go func() {
		err := Run(t.Context(), withLimits(cfg), inR, outW, p.stderr)
		_, _ = inR.Close(), outW.Close()
		p.ended <- err
		close(p.ended)
	}()
	t.Cleanup(func() {
		_ = outR.Close()
		if err := daemontest.Receive(t, p.ended); err != nil {
			t.Errorf("the adapter ended with: %v", err)
		}
		if t.Failed() {
			t.Logf("the adapter said:\n%s", p.stderr)
		}
		if leak := regexp.MustCompile(`eyJ|\.\d+\.[0-9a-f]{64}|0123456789abcdef`); leak.MatchString(p.stderr.String()) {
			t.Errorf("stderr holds a secret:\n%s", p.stderr)
		}
	})
	return p
}

func (p *process) send(format string, args ...any) {
	p.t.Helper()
	p.lines()
	if _, err := fmt.Fprintf(p.stdin, format+"\n", args...); err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) call(id int, tool string) {
	p.t.Helper()
	p.send(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":%q}}`, id, tool)
}

// want reads a line that must hold all these texts.
func (p *process) want(texts ...string) string {
	p.t.Helper()
	got := daemontest.Receive(p.t, p.lines())
	wantTexts(p.t, got, texts...)
	return got
}

func wantTexts(t *testing.T, got string, texts ...string) {
	t.Helper()
	if slices.ContainsFunc(texts, func(s string) bool { return !strings.Contains(got, s) }) {
		t.Fatalf("got %.600s\nwant %q", got, texts)
	}
}

// finish closes stdin. Nothing more may come.
func (p *process) finish() {
	p.t.Helper()
	_ = p.stdin.Close()
	if extra := daemontest.Receive(p.t, p.lines()); extra != "" {
		p.t.Errorf("stdout also had %.600s", extra)
	}
}

func (p *process) handshake() {
	p.t.Helper()
	p.send(`{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":%q,"capabilities":{"elicitation":{}},"clientInfo":{"name":"script","version":"1"}}}`, oldRevision)
	p.send(`{"jsonrpc":"2.0","method":"notifications/initialized"}`)
}

// sdk connects the Go SDK's client. The function that it returns waits for that.
func (p *process) sdk(revision string, opts *sdk.ClientOptions) func() *sdk.ClientSession {
	connected := make(chan *sdk.ClientSession, 1)
	var err error
	go func() {
		var s *sdk.ClientSession
		s, err = sdk.NewClient(&sdk.Implementation{Name: "editor", Version: "1"}, opts).
			Connect(p.t.Context(), &sdk.IOTransport{Reader: p.stdout, Writer: p.stdin}, &sdk.ClientSessionOptions{ProtocolVersion: revision})
		connected <- s
	}()
	return func() *sdk.ClientSession {
		p.t.Helper()
		s := daemontest.Receive(p.t, connected)
		if err != nil {
			p.t.Fatal(err)
		}
		if got := s.InitializeResult().ProtocolVersion; got != revision {
			p.t.Fatalf("the revision is %s, want %s", got, revision)
		}
		return s
	}
}

// wantCall also checks that the tool ran exactly when the call was allowed.
func wantCall(t *testing.T, s *sdk.ClientSession, up *daemontest.Upstream, tool, outcome string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	want := up.Calls()
	if outcome == daemontest.Allowed {
		want = append(want, tool)
	}
	_, err := s.CallTool(ctx, &sdk.CallToolParams{Name: tool})
	if got := daemontest.Outcome(err); got != outcome || !slices.Equal(up.Calls(), want) {
		t.Fatalf("%s: got %s (%v), want %s; the upstream ran %q, want %q", tool, got, err, outcome, up.Calls(), want)
	}
}

var signInLine = regexp.MustCompile(`to sign in, open (\S+)\n`)

func (p *process) addresses() [][]string {
	return signInLine.FindAllStringSubmatch(p.stderr.String(), -1)
}

// address waits for the next address at which to sign in.
func (p *process) address() string {
	p.t.Helper()
	daemontest.Eventually(p.t, "an address is printed", func() bool { return len(p.addresses()) > p.opened })
	p.opened++
	return p.addresses()[p.opened-1][1]
}

// consent takes a browser through the next sign-in.
func (p *process) consent(b *daemontest.Browser, trust string) {
	p.t.Helper()
	b.Get(decide(b, p.address(), "trust", trust, "action", "allow")).Want(http.StatusOK, "You can close this page")
}

// decide answers the consent page, and returns where the browser is sent next.
func decide(b *daemontest.Browser, address string, pairs ...string) string {
	return b.Stepping().Send(b.Get(address).Form(pairs[0]), pairs...).Want(http.StatusSeeOther).Location()
}

func personAt(t *testing.T, g *daemontest.Gate) Config {
	return Config{URL: g.GatewayURL + "/mcp/tracker", StateDir: filepath.Join(t.TempDir(), "state"), NoBrowser: true}
}

// jobAt declares the agent "nightly" with a secret.
func jobAt(g *daemontest.Gate) Config {
	g.Put(&model.Agent{Host: "acme", Name: "nightly", Humans: []string{"alice@example.com"}, Secret: agentSecret})
	return Config{URL: g.GatewayURL + "/mcp", Agent: "nightly", AgentSecret: agentSecret}
}

// wantBinding checks how the token of the last call was bound.
func wantBinding(t *testing.T, g *daemontest.Gate, binding, human, agent string) {
	t.Helper()
	records := g.Audit("tool=get_issue")
	for _, r := range records {
		if r.Binding == binding && r.Human == human+"@example.com" && (agent == "" || r.Agent == agent) {
			return
		}
	}
	t.Errorf("no call by %s as %q is bound by %s: %+v", human, agent, binding, records)
}

func idOf(line string) string { return string(rawjson.At([]byte(line)).Get("id")) }

func writeFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	overwrite(t, path, text)
	return path
}

func overwrite(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func inPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func privatePEM(key crypto.Signer) string {
	return inPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

type certified struct {
	*x509.Certificate
	key *ecdsa.PrivateKey
}

// certify signs a certificate. The zero value signs it with its own key.
func (by certified) certify(template *x509.Certificate) certified {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	template.KeyUsage |= x509.KeyUsageDigitalSignature
	if by.key == nil {
		by = certified{template, key}
	}
	return certified{must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, by.Certificate, key.Public(), by.key)))), key}
}

func newAuthority() certified {
	return certified{}.certify(&x509.Certificate{Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
}

func (by certified) svid(id string) certified {
	return by.certify(&x509.Certificate{URIs: []*url.URL{must(url.Parse(id))}})
}

func (by certified) text() string { return inPEM("CERTIFICATE", by.Raw) }

func (by certified) files(t *testing.T) (cert, key string) {
	return writeFile(t, by.text()), writeFile(t, privatePEM(by.key))
}

// serving has the gateway use TLS, and ask for client certificates.
func (by certified) serving(t *testing.T) func(*daemon.Config) {
	return func(c *daemon.Config) {
		c.TLSCert, c.TLSKey = by.certify(&x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}).files(t)
		c.TLSClientCerts = true
	}
}

// publicAuthority stands in for the system's, which the scripted browser trusts.
var publicAuthority = newAuthority()

func TestMain(m *testing.M) {
	roots := x509.NewCertPool()
	roots.AddCert(publicAuthority.Certificate)
	x509.SetFallbackRoots(roots)
	m.Run()
}
