package chain

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestListingADirectory(t *testing.T) {
	d := Dir(filepath.Join(t.TempDir(), "audit"))
	if files, err := d.Files(); files != nil || err != nil {
		t.Errorf("before it exists: %v, %v", files, err)
	}
	var strays []string
	for _, name := range []string{"00000000.jsonl", "00000002.old.jsonl", "7.jsonl"} {
		strays = append(strays, writeFile(t, filepath.Join(string(d), name), ""))
	}
	for _, path := range []string{d.Records(1), d.Checkpoints(1), d.Checkpoints(3), d.Index(4), d.Records(MaxFile), d.Retired(), d.PublicKeys()} {
		writeFile(t, path, "")
	}
	if got := must(d.Files()); !slices.Equal(got, []int{1, 3, MaxFile}) {
		t.Errorf("files: %v", got)
	}
	if got := must(d.Strays()); !slices.Equal(got, strays) {
		t.Errorf("strays: %v", got)
	}
}

func TestTheKeyAndTheHeadAreOutsideTheDirectory(t *testing.T) {
	d := Dir(filepath.FromSlash("data/audit/"))
	if d.PrivateKey() != filepath.FromSlash("data/audit-key") || d.Head() != filepath.FromSlash("data/audit-head") {
		t.Error(d.PrivateKey(), d.Head())
	}
}

func TestNewest(t *testing.T) {
	d := Dir(t.TempDir())
	for _, step := range []struct {
		path, text string
		want       uint64
	}{
		{d.Records(2), "", 0},
		{d.Retired(), string(signed(1).Line()), 1},
		{d.Checkpoints(2), string(signed(2).Line()), 2},
		{d.Checkpoints(3), "damaged\n", 2},
		{d.Checkpoints(10), string(signed(3).Line()), 3},
	} {
		writeFile(t, step.path, step.text)
		if got, found := d.Newest(); got.Seq != step.want || found != (step.want > 0) {
			t.Errorf("with %s: got %+v, %t", step.path, got, found)
		}
	}
}

func TestCopies(t *testing.T) {
	const unsigned = "ffffffffffffffff"
	d := Dir(t.TempDir())
	writeFile(t, d.Copy(replica).Checkpoints(1), string(signed(5).Line()))
	writeFile(t, d.Copy(unsigned).Records(1), "")
	writeFile(t, d.Copy("notes").Checkpoints(1), string(signed(6).Line()))
	writeFile(t, string(d.Copy("eeeeeeeeeeeeeeee")), "a file")
	if got := must(d.Copies()); !slices.Equal(got, []string{replica, unsigned}) {
		t.Errorf("copies: %v", got)
	}
	if got := must(d.NewestOfCopies()); len(got) != 1 || got[0].Seq != 5 {
		t.Errorf("checkpoints: %+v", got)
	}
}

func TestIsReplica(t *testing.T) {
	for id, want := range map[string]bool{NewReplica(): true, "": false, replica + "0": false, "0123456789ABCDEF": false, "012345/../abcdef": false} {
		if IsReplica(id) != want {
			t.Errorf("%q: want %t", id, want)
		}
	}
}

func TestReplaceLeavesNoTemporaryFile(t *testing.T) {
	dir := t.TempDir()
	path := writeFile(t, filepath.Join(dir, "sub", "head"), "a longer old text")
	check(t, Replace(path, []byte("new")))
	if Replace(filepath.Dir(path), nil) == nil {
		t.Error("a directory was replaced")
	}
	if got := must(os.ReadFile(path)); string(got) != "new" || len(must(os.ReadDir(dir))) != 1 || len(must(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Errorf("the file has %q, or is not alone", got)
	}
}
