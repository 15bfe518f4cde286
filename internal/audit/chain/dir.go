package chain

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Dir is a directory that holds one chain: a replica's own, or a copy.
type Dir string

func (d Dir) numbered(file int, extension string) string {
	return filepath.Join(string(d), fmt.Sprintf("%08d%s", file, extension))
}

// Records is the path of a file of records.
func (d Dir) Records(file int) string { return d.numbered(file, ".jsonl") }

// Checkpoints is the path of that file's checkpoints, one a line.
func (d Dir) Checkpoints(file int) string { return d.numbered(file, ".sig") }

// Index is the path of that file's index, which can be built again.
func (d Dir) Index(file int) string { return d.numbered(file, ".idx") }

// Retired is the path of the checkpoint that says how far retention has got.
func (d Dir) Retired() string { return filepath.Join(string(d), "retired.sig") }

// PublicKeys is the path of the keys that have signed the replica's chain and its copies of others.
func (d Dir) PublicKeys() string { return filepath.Join(string(d), "public.pem") }

// PrivateKey is the path of the generated signing key. It is beside the directory, not in it.
func (d Dir) PrivateKey() string { return filepath.Clean(string(d)) + "-key" }

// Head is the path of the newest checkpoint. It too is beside the directory, so
// that whoever can write only there cannot have a rewritten log signed.
func (d Dir) Head() string { return filepath.Clean(string(d)) + "-head" }

// Copy is the directory of this replica's copy of another's chain.
func (d Dir) Copy(replica string) Dir { return Dir(filepath.Join(string(d), "replicas", replica)) }

// Copies lists the replicas of whose chains there are copies.
func (d Dir) Copies() (replicas []string, err error) {
	entries, err := d.Copy("").entries()
	for _, entry := range entries {
		if IsReplica(entry.Name()) && entry.IsDir() {
			replicas = append(replicas, entry.Name())
		}
	}
	return replicas, err
}

func (d Dir) entries() ([]os.DirEntry, error) {
	entries, err := os.ReadDir(string(d))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

// MaxFile is the highest number that a file can have.
const MaxFile = 99999999

// Files lists, in order, the numbers that have records or checkpoints.
func (d Dir) Files() ([]int, error) {
	entries, err := d.entries()
	var numbers []int
	for _, entry := range entries {
		if n, extension := split(entry.Name()); n > 0 && (extension == "jsonl" || extension == "sig") {
			numbers = append(numbers, n)
		}
	}
	return slices.Compact(numbers), err
}

// Strays lists the files that a tool would read as records, and that are no part of the chain.
func (d Dir) Strays() (paths []string, err error) {
	entries, err := d.entries()
	for _, entry := range entries {
		if n, extension := split(entry.Name()); strings.HasSuffix(entry.Name(), ".jsonl") && (n == 0 || extension != "jsonl") {
			paths = append(paths, filepath.Join(string(d), entry.Name()))
		}
	}
	return paths, err
}

func split(name string) (number int, extension string) {
	digits, extension, _ := strings.Cut(name, ".")
	if n, err := strconv.ParseUint(digits, 10, 31); err == nil && len(digits) == 8 {
		number = int(n)
	}
	return number, extension
}

// Newest returns the checkpoint that was signed last, of those in the directory.
func (d Dir) Newest() (Checkpoint, bool) {
	files, _ := d.Files()
	for _, file := range slices.Backward(files) {
		if c, err := LastCheckpoint(d.Checkpoints(file)); err == nil {
			return c, true
		}
	}
	c, err := LastCheckpoint(d.Retired())
	return c, err == nil
}

// NewestOfCopies returns the newest checkpoint of each copy that has one.
func (d Dir) NewestOfCopies() (all []Checkpoint, err error) {
	replicas, err := d.Copies()
	for _, replica := range replicas {
		if c, found := d.Copy(replica).Newest(); found {
			all = append(all, c)
		}
	}
	return all, err
}

const replicaLength = 16

// NewReplica returns a random replica id.
func NewReplica() string {
	var id [replicaLength / 2]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

// IsReplica reports whether s has the form of a replica id, and so is safe in a path.
func IsReplica(s string) bool {
	return len(s) == replicaLength && strings.Trim(s, "0123456789abcdef") == ""
}

// Replace gives a file new contents, wholly or not at all, and puts them on disk.
func Replace(path string, data []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".new-*") // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	SyncDir(filepath.Dir(path))
	return nil
}

// SyncDir puts a directory's names on disk, where the system can do that.
func SyncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
}

// EachLine calls fn with every line, newline included: only the last can lack
// one. A line longer than [MaxLine] comes in pieces, all of which lack it but
// the last. The line is fn's until it returns.
func EachLine(r io.Reader, fn func(line []byte) error) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, 64<<10), 2*MaxLine)
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		n := bytes.IndexByte(data, '\n') + 1
		if n == 0 && (atEOF || len(data) > MaxLine) {
			n = len(data)
		}
		if n == 0 {
			return 0, nil, nil
		}
		return n, data[:n], nil
	})
	for lines.Scan() {
		if err := fn(lines.Bytes()); err != nil {
			return err
		}
	}
	return lines.Err()
}
