package daemon

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/local"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const (
	secretKeyFile = "secret-key"
	// minTokenLength is the length below which an admin token is warned about.
	minTokenLength = 16
)

// adminToken returns the token that was given, or the one in the data directory.
func (d *Daemon) adminToken() (model.Secret, error) {
	token := strings.TrimSpace(d.cfg.AdminToken)
	if token == "" {
		var err error
		token, err = readOrMake(filepath.Join(d.cfg.DataDir, local.TokenFile), func() (string, error) {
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
	return model.Secret(token), nil
}

// secretKey returns the key that was given, or the one in the data directory,
// after checking that the store was written with it or with an old one.
func (d *Daemon) secretKey(ctx context.Context) (_ *sealed.Key, err error) {
	path, encoded := filepath.Join(d.cfg.DataDir, secretKeyFile), d.cfg.SecretKey
	// A variable that has been emptied names no key.
	old := slices.DeleteFunc(slices.Clone(d.cfg.OldSecretKey), func(k string) bool { return strings.TrimSpace(k) == "" })
	if encoded == "" {
		encoded, err = readOrMake(path, func() (string, error) {
			if _, err := store.Load[[]byte](ctx, d.store, sealed.CheckKey); !errors.Is(err, store.ErrNotFound) && len(old) == 0 {
				return "", cmp.Or(err, fmt.Errorf("the store is encrypted and its key is missing: set MCPGATE_SECRET_KEY, or restore %s", path))
			}
			return sealed.Generate(), nil
		})
		if err != nil {
			return nil, err
		}
	}
	key, err := sealed.Parse(encoded, old...)
	if err != nil {
		return nil, err
	}
	err = key.Follow(ctx, d.store)
	if errors.Is(err, sealed.ErrNotTheStoresKey) {
		return nil, fmt.Errorf("%w: correct MCPGATE_SECRET_KEY, or %s. To change to a new key, give the store's as MCPGATE_OLD_SECRET_KEY", err, path)
	}
	if err == nil && key.UsesOld() {
		d.log.Warn("the store is still encrypted with the old secret key: once every replica has both, run mcpgate key rotate-secret")
	}
	return key, err
}

// readOrMake returns the secret in a file. If there is none, it makes one that
// only this user can read.
func readOrMake(path string, generate func() (string, error)) (string, error) {
	value, err := local.ReadSecret(path)
	if value != "" || err != nil {
		return value, err
	}
	value, err = generate()
	if err != nil {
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
