package signin

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"net"
	"net/http/httptest"
	"net/textproto"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Mailbox is an SMTP server on loopback. It takes only the login "gate" with MailPassword.
type Mailbox struct {
	Address  string
	Messages chan Message
	tls      *tls.Config
}

// Message is what a Mailbox has been given.
type Message struct {
	To, Text  string
	Encrypted bool
}

const MailPassword = "the mail server's password"

// StartMailbox offers STARTTLS if it has a configuration, unless it speaks TLS from the start.
func StartMailbox(t *testing.T, config *tls.Config, implicit bool) *Mailbox {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	m := &Mailbox{Address: listener.Addr().String(), Messages: make(chan Message, 100), tls: config}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if implicit {
				conn = tls.Server(conn, config)
			}
			go m.serve(conn)
		}
	}()
	return m
}

func (m *Mailbox) serve(conn net.Conn) {
	defer conn.Close()
	text, to, loggedIn := textproto.NewConn(conn), "", false
	_, encrypted := conn.(*tls.Conn)
	for reply := "220 ready"; text.PrintfLine("%s", reply) == nil; {
		line, err := text.ReadLine()
		verb, rest, _ := strings.Cut(line, " ")
		switch reply = "250 ok"; {
		case err != nil || verb == "QUIT":
			return
		case verb == "EHLO" && m.tls != nil && !encrypted:
			reply = "250-hello\r\n250 STARTTLS"
		case verb == "EHLO":
			reply = "250-hello\r\n250 AUTH PLAIN"
		case verb == "STARTTLS":
			_ = text.PrintfLine("220 go on")
			text, encrypted = textproto.NewConn(tls.Server(conn, m.tls)), true
			_, _ = text.ReadLine()
			reply = "250-hello\r\n250 AUTH PLAIN"
		case verb == "AUTH" && rest == "PLAIN "+base64.StdEncoding.EncodeToString([]byte("\x00gate\x00"+MailPassword)):
			reply, loggedIn = "235 welcome", true
		case !loggedIn:
			reply = "535 not with " + rest
		case verb == "RCPT":
			to = strings.Trim(strings.TrimPrefix(rest, "TO:"), "<>")
		case verb == "DATA":
			_ = text.PrintfLine("354 go on")
			data, _ := text.ReadDotBytes()
			m.Messages <- Message{to, string(data), encrypted}
		}
	}
}

// Declaration is the provider "mail", which sends here.
func (m *Mailbox) Declaration(domains ...string) *model.IdentityProvider {
	return &model.IdentityProvider{Host: "acme", Name: "mail", Type: model.EmailCode, AllowedDomains: domains,
		SMTPURL: "smtp://" + m.Address, SMTPUsername: "gate", SMTPPassword: MailPassword, FromAddress: "Acme <signin@example.com>"}
}

func TestMailIsSentOnlyOverVerifiedTLS(t *testing.T) {
	site := httptest.NewTLSServer(nil) // for its certificate, which is for example.com
	site.Close()
	config, roots := &tls.Config{Certificates: site.TLS.Certificates}, x509.NewCertPool()
	roots.AddCert(site.Certificate())
	for _, c := range []struct {
		url    string
		config *tls.Config
		roots  *x509.CertPool
		want   string
	}{
		{"smtp://example.com:587", config, roots, ""},
		{"smtps://example.com:465", config, roots, ""},
		{"smtp://example.com:587", nil, roots, "does not offer STARTTLS"},
		{"smtp://example.com:587", config, x509.NewCertPool(), "certificate"},
		{"smtps://other.example:465", config, roots, "certificate"},
	} {
		box := StartMailbox(t, c.config, strings.HasPrefix(c.url, "smtps"))
		declared := box.Declaration()
		declared.SMTPURL = c.url
		m := newMailer(declared, c.roots)
		m.address = box.Address // the name is only verified, never dialled
		err := m.send(t.Context(), "alice@example.com", "Hello\r\nBcc: eve@example.com", "text")
		if c.want != "" {
			if err == nil || !strings.Contains(err.Error(), c.want) || len(box.Messages) > 0 {
				t.Errorf("%s: got %v, want %q and no message", c.url, err, c.want)
			}
		} else if err != nil {
			t.Errorf("%s: %v", c.url, err)
		} else if got := <-box.Messages; !got.Encrypted || strings.Contains(got.Text, "\nBcc") {
			t.Errorf("%s: got %+v", c.url, got)
		}
	}
}
