package audit

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// Extent is how much of a chain there is: the files before File, and so many
// bytes of that one's records and checkpoints.
type Extent struct {
	File        int   `json:"file"`
	Records     int64 `json:"records"`
	Checkpoints int64 `json:"checkpoints"`
}

// Before reports whether other holds something that e lacks.
func (e Extent) Before(other Extent) bool {
	return cmp.Or(cmp.Compare(e.File, other.File), cmp.Compare(e.Records, other.Records), cmp.Compare(e.Checkpoints, other.Checkpoints)) < 0
}

// IsRetired reports whether retention has removed all that there was.
func (e Extent) IsRetired() bool { return e.Records == math.MaxInt64 }

// Holdings says how much of each replica's chain this one can export. Of its own
// chain it exports only what is signed and on disk, which a crash cannot undo.
func (l *Log) Holdings() (map[string]Extent, error) {
	replicas, err := l.dir.Copies()
	if err != nil {
		return nil, err
	}
	held := map[string]Extent{}
	for _, replica := range append(replicas, l.replica) {
		_, extent, err := l.holding(replica)
		if err != nil {
			return nil, err
		}
		held[replica] = extent
	}
	return held, nil
}

// Signed is how much of its own chain this replica can pass on.
func (l *Log) Signed() Extent { return l.signer.extent() }

func (l *Log) holding(replica string) (chain.Dir, Extent, error) {
	if replica == l.replica {
		return l.dir, l.Signed(), nil
	}
	if !chain.IsReplica(replica) {
		return "", Extent{}, fmt.Errorf("%.40q is not a replica's id", replica)
	}
	dir, e := l.dir.Copy(replica), Extent{}
	files, err := dir.Files()
	if len(files) > 0 {
		e.File = files[len(files)-1]
		e.Checkpoints = sizeOf(dir.Checkpoints(e.File)) // first, since they are written last
		e.Records = sizeOf(dir.Records(e.File))
	}
	if retired := retiredFile(dir); retired > e.File {
		e = Extent{File: retired, Records: math.MaxInt64}
	}
	return dir, e, err
}

// Want asks for what follows a copy's end.
type Want struct {
	Replica string `json:"replica"`
	From    Extent `json:"from"`
	// Tail is the copy's last bytes, which end in a hash.
	Tail []byte `json:"tail"`
}

// Chunk is the answer: bytes to append to one file's records and checkpoints.
type Chunk struct {
	At          Extent `json:"at"`
	Records     []byte `json:"records"`
	Checkpoints []byte `json:"checkpoints"`
	// Retired is the statement that explains files which are left out.
	Retired []byte `json:"retired"`
	// Diverged says that the file does not have the copy's Tail at the copy's end.
	Diverged bool `json:"diverged"`
}

const (
	// maxChunk bounds a chunk's records, and its checkpoints.
	maxChunk  = 512 << 10
	tailBytes = 128
)

// Want returns the request that continues this replica's copy of a chain.
func (l *Log) Want(replica string) (Want, error) {
	dir, from, err := l.holding(replica)
	w := Want{Replica: replica, From: from}
	if err == nil && !from.IsRetired() {
		w.Tail, err = readRange(dir.Records(from.File), max(from.Records-tailBytes, 0), from.Records)
	}
	return w, err
}

// readRange returns what a file, if it exists, has from one offset to another.
func readRange(path string, from, to int64) ([]byte, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	data := make([]byte, max(to-from, 0))
	n, err := file.ReadAt(data, from)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return data[:n], err
}

// Export answers another replica's request. A chunk can be empty.
func (l *Log) Export(w Want) (c Chunk, err error) {
	dir, held, err := l.holding(w.Replica)
	if err != nil {
		return c, err
	}
	files, err := dir.Files()
	if err != nil {
		return c, err
	}
	if retired, err := chain.LastCheckpoint(dir.Retired()); err == nil && retired.File >= w.From.File && (len(files) == 0 || files[0] > w.From.File) {
		c.Retired = retired.Line()
	}
	for _, file := range files {
		if file < w.From.File || file > held.File || file == w.From.File && w.From.IsRetired() {
			continue
		}
		end := held
		c.At = Extent{File: file}
		if file < held.File {
			end = Extent{file, sizeOf(dir.Records(file)), sizeOf(dir.Checkpoints(file))}
		}
		if file == w.From.File {
			c.At = w.From
			tail, err := readRange(dir.Records(file), max(c.At.Records-int64(len(w.Tail)), 0), c.At.Records)
			if err != nil {
				return c, err
			}
			c.Diverged = !bytes.Equal(tail, w.Tail)
			if c.Diverged {
				continue
			}
		}
		err = c.read(dir, end)
		if err != nil || len(c.Records)+len(c.Checkpoints) > 0 {
			break
		}
	}
	return c, err
}

// read fills a chunk. Checkpoints come only when all their records have.
func (c *Chunk) read(dir chain.Dir, end Extent) (err error) {
	upTo := min(end.Records, c.At.Records+maxChunk)
	c.Records, err = readRange(dir.Records(c.At.File), c.At.Records, upTo)
	if err != nil {
		return err
	}
	if upTo < end.Records && len(c.Records) > 0 {
		c.Records = c.Records[:cmp.Or(bytes.LastIndexByte(c.Records, '\n')+1, len(c.Records))]
		return nil
	}
	c.Checkpoints, err = readRange(dir.Checkpoints(c.At.File), c.At.Checkpoints, min(end.Checkpoints, c.At.Checkpoints+maxChunk))
	c.Checkpoints = c.Checkpoints[:bytes.LastIndexByte(c.Checkpoints, '\n')+1]
	return err
}

// Import appends a chunk to this replica's copy of a chain. A copy only grows,
// so it keeps what is later changed in the original.
func (l *Log) Import(replica string, c Chunk) error {
	l.copying.Lock()
	defer l.copying.Unlock()
	dir, held, err := l.holding(replica)
	if err != nil {
		return err
	}
	empty := len(c.Records)+len(c.Checkpoints) == 0
	fits := c.At == held || c.At == Extent{File: c.At.File} && c.At.File > held.File
	if replica == l.replica || !empty && (!fits || c.At.File < 1 || c.At.File > chain.MaxFile) {
		return fmt.Errorf("a chunk does not continue the copy of replica %s", replica)
	}
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return err
	}
	if err := l.learnKeys(c); err != nil {
		return err
	}
	if retired, err := chain.ParseCheckpoint(c.Retired); err == nil && retired.File > retiredFile(dir) {
		if err := chain.Replace(dir.Retired(), c.Retired); err != nil {
			return err
		}
	}
	if err := extend(dir.Records(c.At.File), c.Records); err != nil {
		return err
	}
	return extend(dir.Checkpoints(c.At.File), c.Checkpoints)
}

// learnKeys stores the keys that sign a chunk. A replica's key can change only when it opens its log.
func (l *Log) learnKeys(c Chunk) error {
	l.signer.mu.Lock() // it writes that file too
	defer l.signer.mu.Unlock()
	for line := range bytes.Lines(append(bytes.Clone(c.Retired), c.Checkpoints...)) {
		if bytes.Contains(line, []byte(`"`+chain.Synced+`"`)) {
			continue
		}
		if checkpoint, err := chain.ParseCheckpoint(line); err == nil {
			if err := chain.AddKey(l.dir.PublicKeys(), checkpoint.Key); err != nil {
				return err
			}
		}
	}
	return nil
}

func extend(path string, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	file, err := openToAppend(path)
	if err != nil {
		return err
	}
	_, err = file.Write(data) // a short write does no harm: the next request continues from it
	return errors.Join(err, file.Sync(), file.Close())
}
