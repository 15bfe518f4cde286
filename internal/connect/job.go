package connect

import (
	"context"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/pem"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/usage"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// job gets tokens by a declared agent's credential. It can always get another,
// so it keeps nothing on disk.
type job struct {
	*gateway
	proofKey *ecdsa.PrivateKey
}

func newJob(g *gateway) (*job, error) {
	own := g.AgentKey != "" || g.AgentSecret != ""
	switch {
	case g.AgentKey != "" && g.AgentSecret != "":
		return nil, usage.Errorf("an agent has one credential: pass --agent-key or MCPGATE_AGENT_SECRET, not both")
	case own && g.Agent == "":
		return nil, usage.Errorf("--agent-key and MCPGATE_AGENT_SECRET need --agent: pass the name of the mcpgate_agent")
	case !own && g.IdentityTokenFile == "" && !g.hasSVID():
		return nil, usage.Errorf("--agent needs a credential: pass --agent-key, MCPGATE_AGENT_SECRET, --identity-token-file, or an SVID as --tls-cert")
	case g.Trust != "" && model.Trust(g.Trust).Rank() == 0:
		return nil, usage.Errorf("--trust: %w", model.CheckTrust(model.Trust(g.Trust)))
	case g.Human != "" && model.CheckEmail(g.Human) != nil:
		return nil, usage.Errorf("--human: %w", model.CheckEmail(g.Human))
	}
	key, err := newProofKey()
	j := &job{g, key}
	if err == nil {
		_, err = j.form() // a file that is wrong shows at the start
	}
	return j, err
}

// form is the token request. Its files are read each time, since platforms replace them.
func (j *job) form() (url.Values, error) {
	form := url.Values{"resource": {j.endpoint.String()}}
	for name, value := range map[string]string{"human": j.Human, "trust": j.Trust} {
		if value != "" {
			form.Set(name, value)
		}
	}
	if j.AgentKey != "" {
		assertion, err := j.assertion()
		if err != nil {
			return nil, fmt.Errorf("--agent-key: %w", err)
		}
		form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
		form.Set("client_assertion", assertion)
	}
	if j.IdentityTokenFile != "" {
		data, err := textfile.ReadSmall(j.IdentityTokenFile)
		if err != nil {
			return nil, fmt.Errorf("--identity-token-file: %w", err)
		}
		// Some other file, named by mistake, must not be sent.
		subject := strings.TrimSpace(string(data))
		if _, _, err := jwt.NewParser().ParseUnverified(subject, jwt.MapClaims{}); err != nil {
			return nil, fmt.Errorf("--identity-token-file: %s must hold one JWT and nothing else", j.IdentityTokenFile)
		}
		form.Set("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange")
		form.Set("subject_token_type", "urn:ietf:params:oauth:token-type:jwt")
		form.Set("subject_token", subject)
	}
	return form, nil
}

// assertion is private_key_jwt (RFC 7523).
func (j *job) assertion() (string, error) {
	text, err := textfile.ReadSmall(j.AgentKey)
	if err != nil {
		return "", err
	}
	key, method := signingKey(text)
	if method == nil {
		return "", fmt.Errorf("%s must hold an ECDSA, Ed25519 or RSA private key in PEM, with no passphrase", j.AgentKey)
	}
	now := time.Now()
	return jwt.NewWithClaims(method, jwt.MapClaims{
		"iss": j.Agent, "sub": j.Agent, "aud": j.origin(), "jti": rand.Text(), "iat": now.Unix(), "exp": now.Add(2 * time.Minute).Unix(),
	}).SignedString(key)
}

// signingKey finds the first private key. OpenSSL may put parameters before it.
func signingKey(text []byte) (any, jwt.SigningMethod) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		one := pem.EncodeToMemory(block)
		if key, err := jwt.ParseECPrivateKeyFromPEM(one); err == nil {
			return key, map[int]jwt.SigningMethod{256: jwt.SigningMethodES256, 384: jwt.SigningMethodES384, 521: jwt.SigningMethodES512}[key.Params().BitSize]
		}
		if key, err := jwt.ParseEdPrivateKeyFromPEM(one); err == nil {
			return key, jwt.SigningMethodEdDSA
		}
		if key, err := jwt.ParseRSAPrivateKeyFromPEM(one); err == nil {
			return key, jwt.SigningMethodPS256
		}
	}
	return nil, nil
}

func (j *job) renew(ctx context.Context, _ string, _ bool) (*token, error) {
	by, err := j.newProver(j.proofKey)
	if err != nil {
		return nil, err
	}
	server, err := j.discover(ctx, by)
	if err != nil {
		return nil, err
	}
	form, err := j.form()
	if err != nil {
		return nil, err
	}
	request := clientcredentials.Config{ClientID: j.Agent, ClientSecret: string(j.AgentSecret), TokenURL: server.Token, EndpointParams: form, AuthStyle: oauth2.AuthStyleInParams}
	issued, err := request.Token(by.context(ctx))
	if err != nil {
		return nil, tokenError(err, string(j.AgentSecret), form.Get("client_assertion"), form.Get("subject_token"))
	}
	return j.newToken(issued, by), nil
}
