package oauth

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/attempts"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// A client ID metadata document (CIMD) makes a URL the client's id: whoever
// controls the URL says where the client may be redirected.

const (
	documentLife = 5 * time.Minute
	// staleDocumentTTL is how long a document serves while its host cannot be reached.
	staleDocumentTTL = model.Day
	// outagePause is how long such a host is left alone before the next try.
	outagePause  = time.Minute
	maxDocuments = 256
)

func isDocumentURL(id string) bool { return strings.Contains(id, "://") }

func checkDocumentURL(id string) error {
	u, err := model.ParseHTTPURL(id)
	if err != nil || u.Scheme != "https" || strings.Trim(u.Path, "/") == "" || model.CheckAgent(id) != nil ||
		slices.ContainsFunc(strings.Split(u.Path, "/"), func(segment string) bool { return segment == "." || segment == ".." }) {
		return failure(invalidClient, "a client_id that is a URL must be https, have a path with no dot segments, and be at most %d bytes", model.MaxTextLength)
	}
	return nil
}

func (s *Server) fetchClient(r *web.Request, id string) (*Client, error) {
	if err := checkDocumentURL(id); err != nil {
		return nil, err
	}
	data, err := s.fetch(r, id, documentLife)
	if err != nil {
		return nil, err
	}
	var doc struct {
		metadata
		AuthMethods []string `json:"token_endpoint_auth_methods_supported"`
	}
	if json.Unmarshal(data, &doc) != nil || doc.ID != id {
		return nil, failure(invalidClient, "the document at the client_id must be JSON whose client_id is its own URL")
	}
	client := &Client{metadata: doc.metadata, alsoPublic: slices.Contains(doc.AuthMethods, authNone)}
	// One document serves many servers, so what we cannot use of it is dropped.
	client.RedirectURIs = slices.DeleteFunc(client.RedirectURIs, func(uri string) bool { return checkRedirectURI(uri) != nil })
	if client.AuthMethod != "" && client.AuthMethod != authNone && client.AuthMethod != authJWT {
		if !client.alsoPublic {
			return nil, failure(invalidClient, "a client with a metadata document must authenticate with none or private_key_jwt")
		}
		client.AuthMethod = authNone
	}
	if err := client.check(); err != nil {
		return nil, failure(invalidClient, "the client's metadata document is not valid: %v", err)
	}
	return client, nil
}

type documentCache struct {
	mu    sync.Mutex
	byURL map[string]document
}

type document struct {
	data    []byte
	fetched time.Time
	// failed is when its host last gave no answer.
	failed time.Time
}

func (c *documentCache) get(url string) document {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byURL[url]
}

func (c *documentCache) put(url string, d document) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byURL == nil {
		c.byURL = map[string]document{}
	}
	c.byURL[url] = d
	if len(c.byURL) > maxDocuments {
		byAge := func(a, b string) int { return c.byURL[a].fetched.Compare(c.byURL[b].fetched) }
		delete(c.byURL, slices.MinFunc(slices.Collect(maps.Keys(c.byURL)), byAge))
	}
}

func (c *documentCache) drop(url string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.byURL, url)
}

func (c *documentCache) noteFailure(url string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if d, ok := c.byURL[url]; ok {
		d.failed = time.Now()
		c.byURL[url] = d
	}
}

// fetch returns a client's document or key set, no older than maxAge if its
// host answers. Strangers can ask for any URL, so fetches are throttled.
func (s *Server) fetch(r *web.Request, url string, maxAge time.Duration) ([]byte, error) {
	cached := s.documents.get(url)
	if age := time.Since(cached.fetched); age < maxAge || age < staleDocumentTTL && time.Since(cached.failed) < outagePause {
		return cached.data, nil
	}
	if err := attempts.Take(r.Context(), s.Site.Store, r.PerNetwork("client documents", attempts.Limit{Count: 60, Window: time.Minute})); err != nil {
		return nil, err
	}
	data, err := upstream.Get(r.Context(), s.Outside, url, maxMetadataBytes)
	status, answered := errors.AsType[*upstream.StatusError](err)
	switch {
	case err == nil:
		s.documents.put(url, document{data: data, fetched: time.Now()})
		return data, nil
	case answered && status.Status < http.StatusInternalServerError && status.Status != http.StatusTooManyRequests:
		s.documents.drop(url)
		return nil, failure(invalidClient, "%s answered HTTP %d, and must answer 200 with no redirect", url, status.Status)
	case errors.Is(err, upstream.ErrOversized):
		s.documents.drop(url)
		return nil, failure(invalidClient, "%s cannot be used, because %v", url, err)
	case time.Since(cached.fetched) < staleDocumentTTL:
		if r.Context().Err() == nil { // hanging up must not keep a withdrawn document alive
			s.documents.noteFailure(url)
		}
		return cached.data, nil
	case answered:
		err = fmt.Errorf("it answered HTTP %d", status.Status)
	}
	if errors.Is(err, upstream.ErrPrivateAddress) {
		return nil, failure(invalidClient, "%s cannot be fetched, because %v", url, err)
	}
	// Not invalid_client, on which a client would throw its tokens away.
	unavailable := failure("temporarily_unavailable", "%s cannot be fetched, because %v", url, err)
	unavailable.Status = http.StatusServiceUnavailable
	return nil, unavailable
}
