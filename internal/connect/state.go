package connect

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
)

const stateFormat = 1

// state is what lasts between runs, for one URL.
type state struct {
	Format   int             `json:"format"`
	URL      string          `json:"url"`
	Key      jose.JSONWebKey `json:"dpop_key"`
	ClientID string          `json:"client_id,omitzero"`
	Token    *token          `json:"token,omitzero"`
}

// proofKey is nil unless the file's key is fit for use.
func (s *state) proofKey() *ecdsa.PrivateKey {
	if key, ok := s.Key.Key.(*ecdsa.PrivateKey); ok && key.Curve == elliptic.P256() {
		return key
	}
	return nil
}

type stateFile struct{ path, url string }

var unsafeInName = regexp.MustCompile(`[^a-z0-9.-]`)

func openStateFile(dir string, endpoint *url.URL) (stateFile, error) {
	if dir == "" {
		base, err := os.UserConfigDir()
		if err != nil {
			return stateFile{}, fmt.Errorf("there is no place to keep the sign-in (%w): pass --state-dir", err)
		}
		dir = filepath.Join(base, "mcpgate", "connect")
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return stateFile{}, fmt.Errorf("cannot keep the sign-in (%w): pass another --state-dir", err)
	}
	sum := sha256.Sum256([]byte(endpoint.String()))
	name := fmt.Sprintf("%x-%.64s.json", sum[:8], unsafeInName.ReplaceAllString(endpoint.Hostname(), "_"))
	return stateFile{filepath.Join(dir, name), endpoint.String()}, nil
}

// read returns a new state if there is no file. Its errors quote nothing of the file.
func (f stateFile) read() (*state, error) {
	data, err := textfile.ReadSmall(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		key, err := newProofKey()
		return &state{Format: stateFormat, URL: f.url, Key: jose.JSONWebKey{Key: key}}, err
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the sign-in: %w", err)
	}
	var head struct {
		Format int `json:"format"`
	}
	s := new(state)
	switch {
	case json.Unmarshal(data, &head) == nil && head.Format > stateFormat:
		return nil, fmt.Errorf("%s has format %d, and this mcpgate reads %d: upgrade mcpgate", f.path, head.Format, stateFormat)
	case json.Unmarshal(data, s) != nil || s.Format != stateFormat || s.proofKey() == nil || s.Token != nil && (s.Token.Access == "" || s.ClientID == ""):
		return nil, fmt.Errorf("%s is damaged, and was left as it is: restore it, or remove it to sign in again", f.path)
	case s.URL != f.url:
		return nil, fmt.Errorf("%s holds the sign-in for another URL: remove it to sign in again", f.path)
	}
	// A copy may have lost its mode. Some file systems have none.
	_ = os.Chmod(f.path, 0o600)
	return s, nil
}

// write replaces the file in one step.
func (f stateFile) write(s *state) error {
	data, err := json.Marshal(s, jsontext.WithIndent("  "))
	if err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(f.path), ".new-*") // with mode 0600
	if err == nil {
		defer os.Remove(temp.Name())
		_, err = temp.Write(append(data, '\n'))
		err = errors.Join(err, temp.Sync(), temp.Close())
	}
	if err == nil {
		err = replace(temp.Name(), f.path)
	}
	if err != nil {
		return fmt.Errorf("cannot keep the sign-in (%w): free some space, or pass another --state-dir", err)
	}
	return nil
}

// replace tries again for a moment: Windows refuses while the file is being read.
func replace(from, to string) (err error) {
	for range 10 {
		err = os.Rename(from, to)
		if !errors.Is(err, fs.ErrPermission) {
			break
		}
		time.Sleep(lockPoll)
	}
	return err
}

const lockPoll = 50 * time.Millisecond

// lock keeps other processes out until unlock is called, or this one dies. It
// calls waiting once if that takes long.
func (f stateFile) lock(ctx context.Context, waiting func()) (unlock func(), _ error) {
	file, err := os.OpenFile(f.path+".lock", os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot keep the sign-in (%w): pass another --state-dir", err)
	}
	defer time.AfterFunc(2*time.Second, waiting).Stop()
	for {
		locked, err := tryLock(file)
		if locked {
			return func() { _ = file.Close() }, nil
		}
		if err == nil {
			delay.For(ctx, lockPoll)
			err = context.Cause(ctx)
		}
		if err != nil {
			_ = file.Close()
			return nil, fmt.Errorf("cannot lock %s: %w", file.Name(), err)
		}
	}
}
