package connect

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"golang.org/x/oauth2"
)

const (
	callbackPath  = "/callback"
	signInTimeout = 10 * time.Minute
)

// signIn sends the person to the gateway, and redeems the code that their
// browser brings back to a port on loopback.
func (p *person) signIn(ctx context.Context, client *oauth2.Config, by *prover) (*oauth2.Token, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("cannot listen for the browser's return: %w", err)
	}
	back := &callback{state: rand.Text(), issuer: p.origin(), arrived: make(chan url.Values, 1)}
	server := &http.Server{Handler: back, ReadHeaderTimeout: stepTimeout, MaxHeaderBytes: 64 << 10}
	go func() { _ = server.Serve(listener) }() // it ends by Close
	defer server.Close()

	client.RedirectURL = "http://" + listener.Addr().String() + callbackPath
	verifier, resource := oauth2.GenerateVerifier(), oauth2.SetAuthURLParam("resource", p.endpoint.String())
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(verifier), resource}
	if by.key != nil {
		options = append(options, oauth2.SetAuthURLParam("dpop_jkt", by.thumbprint))
	}
	address := client.AuthCodeURL(back.state, options...)
	p.logf("to sign in, open %s", address)
	if !p.NoBrowser {
		if err := openBrowser(address); err != nil {
			p.logf("cannot start a browser (%v): open the address yourself, or set BROWSER", err)
		}
	}

	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-time.After(signInTimeout):
		return nil, fmt.Errorf("no one signed in within %d minutes; try again", signInTimeout/time.Minute)
	case answer := <-back.arrived:
		if err := back.check(answer); err != nil {
			return nil, err
		}
		issued, err := client.Exchange(by.context(ctx), answer.Get("code"), oauth2.VerifierOption(verifier), resource)
		if err != nil {
			return nil, tokenError(err, answer.Get("code"), verifier)
		}
		return issued, nil
	}
}

// callback receives the browser's return.
type callback struct {
	state, issuer string
	arrived       chan url.Values
}

func (c *callback) check(answer url.Values) error {
	switch {
	case len(answer["iss"]) != 1 || answer.Get("iss") != c.issuer: // RFC 9207
		return fmt.Errorf("the browser's answer is not from %s, and was not used; try again", c.issuer)
	case answer.Has("error") || answer.Get("code") == "":
		return fmt.Errorf("access was not given (%.64s: %.300s); try again", answer.Get("error"), answer.Get("error_description"))
	}
	return nil
}

func (c *callback) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	answer := r.URL.Query()
	// Any web page can reach the port, and must not be able to end the wait.
	if r.URL.Path != callbackPath || subtle.ConstantTimeCompare([]byte(answer.Get("state")), []byte(c.state)) != 1 {
		http.Error(w, "This is not the sign-in that mcpgate connect waits for. Open the address that it printed last.", http.StatusBadRequest)
		return
	}
	text := "You can close this page and return to your app.\n"
	if c.check(answer) != nil {
		text = "mcpgate connect was not given access. Your app shows why.\n"
	}
	// The page is sent whole before the server can be closed.
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(len(text)))
	_, _ = io.WriteString(w, text)
	_ = http.NewResponseController(w).Flush()
	select {
	case c.arrived <- answer:
	default:
	}
}
