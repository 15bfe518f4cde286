package daemon

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/localdaemon"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/secret"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	secretKeyFile = "secret-key"
	keyCheckKey   = "meta/key-check"
	// minTokenLength is the length below which an admin token is warned about.
	minTokenLength = 16
)

// adminToken returns the token that was given, or the one in the data directory.
func (d *Daemon) adminToken() (policy.Secret, error) {
	token := strings.TrimSpace(d.cfg.AdminToken)
	if token == "" {
		var err error
		token, err = readOrMake(filepath.Join(d.cfg.DataDir, localdaemon.TokenFile), func() (string, error) {
			return "mcpgate_admin_" + rand.Text() + rand.Text(), nil
		})
		if err != nil {
			return "", err
		}
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("the admin token holds a space or a character outside ASCII, so no client could send it: choose another")
	}
	if len(token) < minTokenLength {
		d.log.Warn("the admin token is short enough to guess: use at least 16 random characters")
	}
	return policy.Secret(token), nil
}

// secretKey returns the key that was given, or the one in the data directory,
// after checking that it is the key that the store was written with.
func (d *Daemon) secretKey(ctx context.Context, st store.Store) (*secret.Key, error) {
	check, err := store.Load[[]byte](ctx, st, keyCheckKey)
	fresh := errors.Is(err, store.ErrNotFound)
	if err != nil && !fresh {
		return nil, err
	}
	path, encoded := filepath.Join(d.cfg.DataDir, secretKeyFile), d.cfg.SecretKey
	if encoded == "" {
		encoded, err = readOrMake(path, func() (string, error) {
			if !fresh {
				return "", fmt.Errorf("the store is encrypted and its key is missing: set MCPGATE_SECRET_KEY, or restore %s", path)
			}
			return secret.Generate(), nil
		})
		if err != nil {
			return nil, err
		}
	}
	key, err := secret.Parse(encoded)
	if err != nil {
		return nil, err
	}
	if !fresh {
		if key.Open(keyCheckKey, check, new(bool)) != nil {
			return nil, fmt.Errorf("the secret key is not the one that this store was encrypted with: correct MCPGATE_SECRET_KEY, or %s", path)
		}
		return key, nil
	}
	if check, err = key.Seal(keyCheckKey, true); err != nil {
		return nil, err
	}
	return key, store.Save(ctx, st, keyCheckKey, check, store.Forever)
}

// readOrMake returns the secret in a file. If there is none, it makes one that
// only this user can read.
func readOrMake(path string, generate func() (string, error)) (string, error) {
	value, err := localdaemon.ReadSecret(path)
	if value != "" || err != nil {
		return value, err
	}
	if value, err = generate(); err != nil {
		return "", err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*") // mode 0600
	if err != nil {
		return "", err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(value + "\n")
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return "", err
	}
	return value, os.Rename(file.Name(), path)
}
