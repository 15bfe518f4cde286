package verify_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/verify"
)

const total = 40

// specimen is a closed log of several files, held in memory to be damaged.
type specimen struct {
	files   map[string]string // by path under the data directory
	replica string
	keys    chain.Keys
	kept    chain.Checkpoint
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newSpecimen(t testing.TB) specimen {
	t.Helper()
	root := t.TempDir()
	l, err := audit.Config{Dir: filepath.Join(root, "audit"), FileBytes: 4500}.Open()
	must(t, err)
	for i := 1; i <= total; i++ {
		if must(t, l.Write(&audit.Record{Event: audit.Call, Tool: fmt.Sprint("tool", i), Decision: audit.Deny})); i%7 == 0 {
			must(t, l.Sync())
		}
	}
	s := specimen{files: map[string]string{}, replica: l.Replica()}
	s.kept, err = l.Checkpoint()
	must(t, err)
	must(t, l.Close())
	s.keys = chain.Keys{s.kept.Key}
	paths, _ := filepath.Glob(filepath.Join(root, "audit", "0*"))
	for _, path := range append(paths, filepath.Join(root, "audit-head")) {
		data, err := os.ReadFile(path)
		must(t, err)
		name, _ := filepath.Rel(root, path)
		s.files[filepath.ToSlash(name)] = string(data)
	}
	return s
}

func (s specimen) clone() specimen { s.files = maps.Clone(s.files); return s }

func (s specimen) names(extension string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.files)), func(name string) bool { return !strings.HasSuffix(name, extension) })
}

// lines returns the records. The one numbered n is at n-1.
func (s specimen) lines() (all []string) {
	for _, name := range s.names(".jsonl") {
		all = slices.AppendSeq(all, strings.Lines(s.files[name]))
	}
	return all
}

// change replaces lines, given by their number, where they are.
func (s specimen) change(to map[int]string) {
	n := 0
	for _, name := range s.names(".jsonl") {
		var text strings.Builder
		for line := range strings.Lines(s.files[name]) {
			n++
			if changed, ok := to[n]; ok {
				line = changed
			}
			text.WriteString(line)
		}
		s.files[name] = text.String()
	}
}

// forge makes a record that follows a line as the daemon's would.
func (s specimen) forge(seq int, after string) string {
	prev, _ := chain.ParseLink([]byte(strings.TrimSuffix(after, "\n")))
	line, _ := chain.Append([]byte(`{"decision":"allow"`), s.replica, uint64(seq), prev.Hash)
	return string(line)
}

func (s specimen) verify(t testing.TB, kept ...chain.Checkpoint) verify.Report {
	t.Helper()
	root := t.TempDir()
	must(t, os.Mkdir(filepath.Join(root, "audit"), 0o700))
	for name, text := range s.files {
		must(t, os.WriteFile(filepath.Join(root, name), []byte(text), 0o600))
	}
	reports, err := verify.Log(t.Context(), chain.Dir(filepath.Join(root, "audit")), verify.Options{Keys: s.keys, Checkpoints: kept})
	must(t, err)
	all := reports[0]
	for _, r := range reports[1:] {
		all.Faults = append(all.Faults, r.Faults...)
	}
	return all
}

func TestEveryTamperingIsFoundAndNamed(t *testing.T) {
	pristine := newSpecimen(t)
	if r := pristine.verify(t, pristine.kept); len(r.Faults)+len(r.Notes) > 0 || r.Signed != total || r.Records != total || len(pristine.names(".jsonl")) < 4 {
		t.Fatalf("untouched: %+v", r)
	}
	lines, rng := pristine.lines(), rand.New(rand.NewPCG(6, 6))
	line := func(n int) string { return append([]string{""}, lines...)[n] }
	other := func(n int) int { return (n+rng.IntN(total-1))%total + 1 }
	type want struct {
		kinds string
		seqs  []int // one of which is named, if any are given
	}
	for name, tamper := range map[string]func(n int) (map[int]string, want){
		"edit a value": func(n int) (map[int]string, want) {
			return map[int]string{n: strings.Replace(line(n), "deny", "allow", 1)}, want{"edited", []int{n}}
		},
		"edit any byte": func(n int) (map[int]string, want) {
			text := []byte(line(n))
			text[len(text)-2-rng.IntN([]int{120, len(text) - 1}[rng.IntN(2)])] ^= 1 << rng.IntN(3)
			return map[int]string{n: string(text)}, want{"edited rewritten", []int{n}}
		},
		"edit the number": func(n int) (map[int]string, want) {
			return map[int]string{n: strings.Replace(line(n), fmt.Sprintf(`"seq":%d,`, n), `"seq":999,`, 1)}, want{"edited", []int{n}}
		},
		"lay out anew": func(n int) (map[int]string, want) {
			return map[int]string{n: strings.ReplaceAll(line(n), `":`, `": `)}, want{"edited", []int{n}}
		},
		"edit and hash again": func(n int) (map[int]string, want) {
			return map[int]string{n: pristine.forge(n, line(n-1))}, want{"edited rewritten", []int{n}}
		},
		"hash all that follows again": func(n int) (map[int]string, want) {
			to := map[int]string{n - 1: line(n - 1)}
			for i := n; i <= total; i++ {
				to[i] = pristine.forge(i, to[i-1])
			}
			return to, want{"rewritten edited", []int{n}}
		},
		"remove": func(n int) (map[int]string, want) { return map[int]string{n: ""}, want{"removed cut", []int{n}} },
		"cut": func(n int) (map[int]string, want) {
			to := map[int]string{n: line(n)[:rng.IntN(2)*50]}
			for i := n + 1; i <= total; i++ {
				to[i] = ""
			}
			return to, want{"cut edited", []int{total}}
		},
		"insert a copy": func(n int) (map[int]string, want) {
			copied := rng.IntN(total) + 1
			return map[int]string{n: line(n) + line(copied)}, want{"inserted", []int{copied}}
		},
		"insert a forgery": func(n int) (map[int]string, want) {
			return map[int]string{n: line(n) + pristine.forge(n+1, line(n))}, want{"inserted rewritten", []int{n + 1}}
		},
		"insert text": func(n int) (map[int]string, want) {
			return map[int]string{n: line(n) + []string{"\n", "{}\n", "a\nb\n"}[rng.IntN(3)]}, want{"inserted", nil}
		},
		"swap": func(n int) (map[int]string, want) {
			m := other(n)
			return map[int]string{n: line(m), m: line(n)}, want{"reordered", []int{n, m}}
		},
		"move": func(n int) (map[int]string, want) {
			m := other(n)
			if m == n-1 {
				return map[int]string{n: "", m: line(n) + line(m)}, want{"reordered", []int{n, m}}
			}
			return map[int]string{n: "", m: line(m) + line(n)}, want{"reordered", []int{n - 1, n, n + 1}}
		},
	} {
		for n := 1; n <= total; n++ {
			s := pristine.clone()
			to, want := tamper(n)
			s.change(to)
			faults := s.verify(t).Faults
			named := want.seqs == nil && len(faults) > 0
			for _, f := range faults {
				named = named || slices.ContainsFunc(want.seqs, func(seq int) bool { return f.First <= uint64(seq) && uint64(seq) <= f.Last })
				if !strings.Contains(want.kinds, string(f.Kind)) {
					t.Errorf("%s, at %d: a fault of the wrong kind: %+v", name, n, f)
				}
			}
			if !named {
				t.Errorf("%s, at %d: got %+v", name, n, faults)
			}
		}
	}
}

func TestFilesThatAreRemovedOrAdded(t *testing.T) {
	pristine := newSpecimen(t)
	for _, name := range pristine.names(".jsonl") {
		sig := strings.TrimSuffix(name, "jsonl") + "sig"
		for _, gone := range [][]string{{name}, {sig}, {name, sig}, {name, sig, "audit-head"}} {
			s := pristine.clone()
			maps.DeleteFunc(s.files, func(name, _ string) bool { return slices.Contains(gone, name) })
			if faults := s.verify(t).Faults; len(faults) != 1 || !strings.Contains(faults[0].Message, filepath.Base(name)) {
				t.Errorf("without %q: %+v", gone, faults)
			}
		}
	}
	for _, name := range []string{"audit/extra.jsonl", "audit/00000000.jsonl", "audit/00000099.jsonl"} {
		s := pristine.clone()
		s.files[name] = s.forge(total+1, s.lines()[total-1])
		if faults := s.verify(t).Faults; len(faults) == 0 {
			t.Errorf("%s was not noticed", name)
		}
	}
	if faults := (specimen{keys: pristine.keys}).verify(t).Faults; len(faults) != 1 {
		t.Errorf("with no file at all: %+v", faults)
	}
}

func TestOnlyACheckpointKeptElsewhereFindsARollback(t *testing.T) {
	s := newSpecimen(t)
	names := s.names(".sig")
	opening, _, _ := strings.Cut(s.files[names[len(names)-1]], "\n")
	s.files[names[len(names)-1]], s.files[s.names(".jsonl")[len(names)-1]] = opening+"\n", ""
	if faults := s.verify(t).Faults; len(faults) != 1 || faults[0].Kind != verify.Cut {
		t.Errorf("with the head: %+v", faults)
	}
	delete(s.files, "audit-head")
	if faults := s.verify(t).Faults; len(faults) != 0 {
		t.Errorf("with nothing to go by: %+v", faults)
	}
	if faults := s.verify(t, s.kept).Faults; len(faults) != 1 || faults[0].Kind != verify.Cut || faults[0].Last != total {
		t.Errorf("with a checkpoint: %+v", faults)
	}
}

func TestAnotherLogOrAnotherKeyIsNoSubstitute(t *testing.T) {
	genuine, forged := newSpecimen(t), newSpecimen(t)
	forged.keys = append(forged.keys, genuine.keys...)
	if faults := forged.verify(t, genuine.kept).Faults; len(faults) != 1 || faults[0].Kind != verify.Cut {
		t.Errorf("another log under a trusted key: %+v", faults)
	}
	forged.keys = genuine.keys
	if faults := forged.verify(t).Faults; len(faults) == 0 || faults[0].Kind != verify.BadCheckpoint {
		t.Errorf("another key: %+v", faults)
	}
}

func TestRetentionCannotBeClaimedWithoutTheKey(t *testing.T) {
	pristine := newSpecimen(t)
	sealed := slices.Collect(strings.Lines(pristine.files["audit/00000001.sig"]))
	seal, err := chain.ParseCheckpoint([]byte(sealed[len(sealed)-1]))
	must(t, err)
	own := chain.Sign(ed25519.NewKeyFromSeed(make([]byte, 32)), chain.Retired, seal.Replica, seal.Position, time.Now())
	for _, claim := range [][]byte{seal.Line(), bytes.Replace(seal.Line(), []byte(`"seal"`), []byte(`"retire"`), 1), own.Line()} {
		s := pristine.clone()
		delete(s.files, "audit/00000001.jsonl")
		delete(s.files, "audit/00000001.sig")
		s.files["audit/retired.sig"] = string(claim)
		if r := s.verify(t); r.Retired != 0 || len(r.Faults) != 2 || r.Faults[1].Kind != verify.Removed {
			t.Errorf("%s: %+v", claim, r)
		}
	}
}

// Whatever is spliced into whichever file, a log that verifies has its records.
func FuzzTampering(f *testing.F) {
	pristine := newSpecimen(f)
	f.Add(uint8(1), uint16(0), uint16(1), "")
	f.Add(uint8(2), uint16(300), uint16(0), "\n")
	f.Add(uint8(3), uint16(100), uint16(900), pristine.lines()[5])
	f.Add(uint8(0), uint16(0), uint16(9000), "{}")
	f.Fuzz(func(t *testing.T, file uint8, at, length uint16, text string) {
		s, names := pristine.clone(), pristine.names("")
		name := names[int(file)%len(names)]
		old := s.files[name]
		from := min(int(at), len(old))
		s.files[name] = old[:from] + text + old[min(from+int(length), len(old)):]
		whole := slices.DeleteFunc(s.lines(), func(line string) bool { return !strings.HasSuffix(line, `"}`) && !strings.HasSuffix(line, "\n") })
		if r := s.verify(t); len(r.Faults) == 0 && strings.TrimSpace(strings.Join(whole, "")) != strings.TrimSpace(strings.Join(pristine.lines(), "")) {
			t.Errorf("%s was changed, and verifies: %+v", name, r)
		}
	})
}
