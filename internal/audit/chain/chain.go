// Package chain is the audit log's format on disk: how a record is linked to
// the one before it, how a checkpoint is signed, and which files hold them.
//
// Every line ends with ,"replica":"ID","seq":N,"hash":"HEX"}. The hash is the
// SHA-256 of the line up to where HEX begins, followed by the HEX of the record
// before it.
package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"strconv"
)

// Format is the version of records and checkpoints.
const Format = 1

// MaxLine is the size of the largest record.
const MaxLine = 32 << 20

// Hash stands for a record and all before it. The first record follows the zero Hash.
type Hash [sha256.Size]byte

const hashLength = 2 * sha256.Size

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. A hash has one spelling only.
func (h *Hash) UnmarshalText(text []byte) error {
	var again [hashLength]byte
	if len(text) == hashLength {
		_, _ = hex.Decode(h[:], text) // the comparison finds an error
		hex.Encode(again[:], h[:])
	}
	if !bytes.Equal(text, again[:]) {
		return errors.New("a hash is 64 lower-case hexadecimal digits")
	}
	return nil
}

const (
	replicaKey = `,"replica":"`
	seqKey     = `","seq":`
	hashKey    = `,"hash":"`
	lineEnd    = `"}`
)

// Append ends a JSON object that is still open with its link to prev, and a newline.
func Append(line []byte, replica string, seq uint64, prev Hash) ([]byte, Hash) {
	line = append(append(append(line, replicaKey...), replica...), seqKey...)
	line = append(strconv.AppendUint(line, seq, 10), hashKey...)
	body := len(line)
	line = hex.AppendEncode(line, prev[:])
	sum := sha256.Sum256(line)
	return append(hex.AppendEncode(line[:body], sum[:]), lineEnd+"\n"...), sum
}

// Link is what a line claims about its place in a chain.
type Link struct {
	Replica []byte
	Seq     uint64
	Hash    Hash
	body    []byte
}

// ParseLink reads the end of a line that has no newline. The link refers to the line's bytes.
func ParseLink(line []byte) (l Link, ok bool) {
	rest, ok := bytes.CutSuffix(line, []byte(lineEnd))
	if !ok || len(rest) < hashLength || l.Hash.UnmarshalText(rest[len(rest)-hashLength:]) != nil {
		return Link{}, false
	}
	l.body = rest[:len(rest)-hashLength]
	rest, ok = bytes.CutSuffix(l.body, []byte(hashKey))
	start := bytes.LastIndex(rest, []byte(replicaKey))
	if !ok || start < 0 {
		return Link{}, false
	}
	replica, number, _ := bytes.Cut(rest[start+len(replicaKey):], []byte(seqKey))
	seq, err := strconv.ParseUint(string(number), 10, 63)
	if err != nil || seq == 0 {
		return Link{}, false
	}
	l.Replica, l.Seq = replica, seq
	return l, true
}

// Digest hashes the link's line, so that the line need not be kept until its predecessor is known.
func (l Link) Digest() Digest {
	state := sha256.New()
	state.Write(l.body)
	return Digest{state.(hash.Cloner)}
}

// Follows reports whether the line is intact, and was written after prev.
func (l Link) Follows(prev Hash) bool {
	state := sha256.New()
	state.Write(l.body)
	return finish(state, prev) == l.Hash
}

// Digest is the state of SHA-256 after a line, before the previous record's hash is added.
type Digest struct{ state hash.Cloner }

// After returns the hash that the line has if it follows prev.
func (d Digest) After(prev Hash) Hash {
	state, _ := d.state.Clone() // SHA-256 can always be cloned
	return finish(state, prev)
}

func finish(state hash.Hash, prev Hash) (sum Hash) {
	var text [hashLength]byte
	hex.Encode(text[:], prev[:])
	state.Write(text[:])
	state.Sum(sum[:0])
	return sum
}

// Ending is how the line of the record with this hash ends, newline included.
func (h Hash) Ending() []byte { return append(hex.AppendEncode(nil, h[:]), lineEnd+"\n"...) }
