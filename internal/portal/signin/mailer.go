package signin

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/mail"
	"net/smtp"
	"net/url"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// mailTimeout bounds one conversation with a mail server.
const mailTimeout = 30 * time.Second

// mailer sends through a provider's SMTP server.
type mailer struct {
	*model.IdentityProvider
	address string
	tls     *tls.Config
	// At most one is set: TLS from the start, or after STARTTLS.
	implicit, upgrade bool
}

func newMailer(p *model.IdentityProvider, roots *x509.CertPool) *mailer {
	scheme, address, _ := strings.Cut(p.SMTPURL, "://")
	host := (&url.URL{Host: address}).Hostname()
	return &mailer{
		IdentityProvider: p, address: address, tls: &tls.Config{ServerName: host, RootCAs: roots, MinVersion: tls.VersionTLS12},
		implicit: scheme == "smtps", upgrade: scheme != "smtps" && !model.IsLoopback(host),
	}
}

// converse connects, secures the connection and logs in, and then calls talk.
func (m *mailer) converse(ctx context.Context, talk func(c *smtp.Client, from *mail.Address) error) error {
	from, err := mail.ParseAddress(m.FromAddress)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, mailTimeout)
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", m.address)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = raw.Close() })
	conn := raw
	if m.implicit {
		conn = tls.Client(raw, m.tls)
	}
	c, err := smtp.NewClient(conn, m.tls.ServerName)
	if err != nil {
		return err
	}
	if err := c.Hello(domainOf(from.Address)); err != nil {
		return err
	}
	if m.upgrade {
		if offered, _ := c.Extension("STARTTLS"); !offered {
			return errors.New("the mail server does not offer STARTTLS, and codes are not sent in clear")
		}
		if err := c.StartTLS(m.tls); err != nil {
			return err
		}
	}
	if m.SMTPUsername != "" {
		if err := c.Auth(smtp.PlainAuth("", m.SMTPUsername, string(m.SMTPPassword), m.tls.ServerName)); err != nil {
			return errors.New("the mail server did not accept smtp_username and smtp_password_wo by AUTH PLAIN") // its own words could repeat them
		}
	}
	if err := talk(c, from); err != nil {
		return err
	}
	_ = c.Quit() // the work is done
	return nil
}

func domainOf(email string) string { return email[strings.LastIndex(email, "@")+1:] }

// check reports whether the server takes the gateway's login.
func (m *mailer) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, mailTimeout/3)
	defer cancel()
	return m.converse(ctx, func(*smtp.Client, *mail.Address) error { return nil })
}

// mailable reports whether an address can stand in a header as it is, and has
// nothing by which a relay would route it to another domain.
func mailable(email string) bool {
	return model.CheckEmail(email) == nil && !strings.ContainsFunc(email, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("%![]", r) })
}

func (m *mailer) send(ctx context.Context, to, subject, body string) error {
	if !mailable(to) {
		return errors.New("the recipient is not a plain address")
	}
	return m.converse(ctx, func(c *smtp.Client, from *mail.Address) error {
		if err := c.Mail(from.Address); err != nil {
			return err
		}
		if err := c.Rcpt(to); err != nil {
			return err
		}
		w, err := c.Data()
		if err != nil {
			return err
		}
		_, err = io.WriteString(w, strings.Join([]string{
			"From: " + from.String(),
			"To: " + to,
			"Subject: " + mime.QEncoding.Encode("utf-8", subject),
			"Date: " + time.Now().Format(time.RFC1123Z),
			fmt.Sprintf("Message-ID: <%s@%s>", rand.Text(), domainOf(from.Address)),
			"Auto-Submitted: auto-generated",
			"MIME-Version: 1.0",
			"Content-Type: text/plain; charset=utf-8",
			"", body,
		}, "\n"))
		return errors.Join(err, w.Close())
	})
}
