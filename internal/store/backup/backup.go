// Package backup writes a store to a file, and reads one back into any store.
//
// The file is JSON Lines: a header with the format, one line for each key, and a
// trailer with a MAC, under the secret key, of all the lines before it. What is
// sealed in the store stays sealed.
package backup

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"regexp"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
)

const (
	// MaxBytes limits a backup that is read.
	MaxBytes = 2 << 30
	maxLine  = 256 << 20
)

// ErrUnusable is wrapped by every error that the file itself causes.
var ErrUnusable = errors.New("the backup cannot be restored, and nothing was changed")

// line is the header, an entry or the trailer.
type line struct {
	Format    int       `json:"mcpgate_backup,omitzero"`
	CreatedAt time.Time `json:"created_at,omitzero"`

	Key     string    `json:"key,omitzero"`
	Value   []byte    `json:"value,omitzero"`
	Expires time.Time `json:"expires,omitzero"`

	MAC string `json:"mac,omitzero"`
}

// excluded matches the keys that stay out of backups. Restoring an approval, a code
// or a sign-in would let it be used a second time, and restoring a passkey could
// bring back one that its owner has removed.
var excluded = regexp.MustCompile(`^(` + sealed.CheckKey + `$|(approval|approval-slot|consent|console|delegation|overlap)/|state/hosts/[^/]+/((browsers|codes|trips|logins|passkey-owners)/|users/[^/]+/(invitation|passkeys)$))`)

// preserved matches the keys that a restore does not overwrite. An older count of
// attempts or an older refresh token, say, would allow what is refused today.
var preserved = regexp.MustCompile(`^(` + sealed.CheckKey + `$|throttle/|state/hosts/[^/]+/(assertions|refresh|[^/]+/[^/]+/windows)/)`)

// Contents is what a backup holds.
type Contents struct {
	CreatedAt time.Time
	Entries   []store.Entry
}

// Take reads a consistent snapshot of the store. Writes wait meanwhile.
func Take(ctx context.Context, st store.Store) (*Contents, error) {
	c := &Contents{CreatedAt: time.Now().UTC()}
	return c, st.Update(ctx, func(tx store.Tx) error {
		return tx.Scan("", func(e store.Entry) error {
			if !excluded.MatchString(e.Key) {
				c.Entries = append(c.Entries, e)
			}
			return nil
		})
	})
}

// Write writes the file.
func (c *Contents) Write(w io.Writer, key *sealed.Key) error {
	out, sum := bufio.NewWriter(w), sha256.New()
	put := func(l line) error {
		data, err := json.Marshal(l)
		if err == nil {
			sum.Write(data)
			_, err = out.Write(append(data, '\n'))
		}
		return err
	}
	err := put(line{Format: store.Format, CreatedAt: c.CreatedAt})
	for i := 0; i < len(c.Entries) && err == nil; i++ {
		e := c.Entries[i]
		err = put(line{Key: e.Key, Value: e.Value, Expires: e.Expires.UTC()})
	}
	return cmp.Or(err, put(line{MAC: key.Tag("backup", string(sum.Sum(nil)))}), out.Flush())
}

func unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrUnusable, fmt.Sprintf(format, args...))
}

// Read reads and checks a whole file. It accepts what a shell's redirection or an
// editor makes of it: other line ends, a byte order mark, UTF-16.
func Read(r io.Reader, key *sealed.Key) (*Contents, error) {
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLine)
	var c *Contents
	sum, mac := sha256.New(), ""
	for n := 1; lines.Scan(); n++ {
		var l line
		text := bytes.TrimSpace(lines.Bytes())
		switch err := json.Unmarshal(text, &l); {
		case len(text) == 0:
		case c == nil && (err != nil || l.Format == 0):
			return nil, unusable("it is not a file from mcpgate backup, or its first line has been changed")
		case c == nil && l.Format != store.Format:
			return nil, unusable("it has format %d and this mcpgate reads format %d; upgrade mcpgate", l.Format, store.Format)
		case c == nil:
			c = &Contents{CreatedAt: l.CreatedAt}
			sum.Write(text)
		case err != nil || mac != "":
			return nil, unusable("line %d is damaged or cut short; use another copy", n)
		case l.MAC != "":
			mac = l.MAC
		default:
			c.Entries = append(c.Entries, store.Entry{Key: l.Key, Value: l.Value, Expires: l.Expires})
			sum.Write(text)
		}
	}
	switch {
	case lines.Err() != nil:
		return nil, unusable("%v; send it again, if it is within the limit of %d bytes", lines.Err(), MaxBytes)
	case mac == "":
		return nil, unusable("it is empty or cut short; use another copy")
	case !key.HasTag(mac, "backup", string(sum.Sum(nil))):
		return nil, unusable("it was made under another secret key, or has been changed; start the daemon with that key as MCPGATE_SECRET_KEY or MCPGATE_OLD_SECRET_KEY")
	}
	return c, nil
}

// Restore replaces what the store holds.
func (c *Contents) Restore(tx store.Tx, key *sealed.Key) error {
	var gone []string
	kept := map[string]bool{}
	err := tx.Scan("", func(e store.Entry) error {
		if preserved.MatchString(e.Key) {
			kept[e.Key] = true
		} else {
			gone = append(gone, e.Key)
		}
		return nil
	})
	for _, key := range gone {
		err = errors.Join(err, tx.Delete(key))
	}
	for _, e := range c.Entries {
		if !kept[e.Key] {
			key.Adopt(&e)
			err = errors.Join(err, tx.Put(e.Key, e.Value, e.Expires))
		}
	}
	return err
}
