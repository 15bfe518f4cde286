package auth

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

// A CI job trades its own JWT for a credential, because an apply can outlast such
// a token. The credential is the sealed record itself, so nothing is stored.

const (
	jobPrefix    = "mcpgate_job_"
	jobSealLabel = "admin job"
	jobLifetime  = time.Hour
)

type job struct {
	Host           string    `json:"host"`
	Issuer         string    `json:"issuer"`
	CreateRevision uint64    `json:"born"`
	Subject        string    `json:"subject"`
	Expires        time.Time `json:"expires"`
}

// Job is the credential that a CI job gets for its JWT, and what it may do.
type Job struct {
	Credential model.Secret
	Expires    time.Time
	rbac.Authority
}

// Federate trades a JWT for a credential. Of several issuers that accept it, the
// first by host and name that has a role counts.
func (s *Service) Federate(ctx context.Context, verifier *federation.Verifier, raw string) (*Job, error) {
	var issuers []federation.Issuer
	for host := range s.registry.Snapshot().Hosts() {
		issuers = append(issuers, host.Issuers(model.ForAdmins)...)
	}
	ids, err := verifier.Verify(ctx, issuers, raw)
	for _, id := range ids {
		j := job{id.Issuer.Object.Host, id.Issuer.Object.Name, id.Issuer.CreateRevision, id.Subject, time.Now().UTC().Add(jobLifetime).Truncate(time.Second)}
		if by, ok := s.authorityOf(j); ok && by.Bindings != nil {
			sealed, err := s.key.Seal(jobSealLabel, j)
			return &Job{model.Secret(jobPrefix + base64.RawURLEncoding.EncodeToString(sealed)), j.Expires, by}, err
		}
	}
	return nil, cmp.Or(err, errors.New("its trusted issuer has no role; name it in an mcpgate_role_binding"))
}

func (s *Service) authenticateJob(encoded string) (rbac.Authority, bool) {
	var j job
	sealed, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || s.key.Open(jobSealLabel, sealed, &j) != nil || !time.Now().Before(j.Expires) {
		return rbac.Authority{}, false
	}
	return s.authorityOf(j)
}

func (s *Service) authorityOf(j job) (rbac.Authority, bool) {
	snapshot := s.registry.Snapshot()
	host := snapshot.Host(j.Host)
	if host == nil || host.Issuer(j.Issuer).CreateRevision != j.CreateRevision {
		return rbac.Authority{}, false
	}
	return rbac.AuthorityOf(snapshot, rbac.Administrator{Job: j.Subject, Issuer: j.Host + "/" + j.Issuer}), true
}
