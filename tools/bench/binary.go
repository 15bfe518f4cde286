package main

import (
	"context"
	"debug/elf"
	"debug/macho"
	"fmt"
	"os"
	"os/exec"
)

// binarySize is the experiment that weighs the daemon, as it was given.
type binarySize struct{}

func (binarySize) check(o *options) error { return findDaemon(o) }

func (binarySize) run(_ context.Context, b *bench) error {
	path, err := exec.LookPath(b.daemon)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	symbols, err := hasSymbols(path)
	if err != nil {
		return err
	}
	text := fmt.Sprintf("%.2f MB", float64(info.Size())/1e6)
	fmt.Fprintf(b.out, "The binary has %d bytes.\n", info.Size())
	if symbols {
		text += ", with symbols"
		fmt.Fprintln(b.out, "It still has symbols: the target is for a build with -ldflags '-s -w'.")
	}
	b.record(verdict{goal: binaryGoal, figure: float64(info.Size()), text: text})
	return nil
}

func hasSymbols(path string) (bool, error) {
	if file, err := elf.Open(path); err == nil {
		defer file.Close()
		return file.Section(".symtab") != nil, nil
	}
	file, err := macho.Open(path)
	if err != nil {
		return false, fmt.Errorf("%s is neither ELF nor Mach-O: give --daemon the binary itself", path)
	}
	defer file.Close()
	return file.Segment("__DWARF") != nil, nil
}
