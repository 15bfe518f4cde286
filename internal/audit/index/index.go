// Package index holds a file of audit records as columns, so that a query reads
// a few bytes for each record and only the lines that it returns. An index can be
// made from the file alone, and can be thrown away.
package index

import "hash/crc32"

// Field is a member of a record that has few different values.
type Field int

// The fields.
const (
	Event Field = iota
	Host
	Server
	Human
	Agent
	Session
	Method
	Tool
	Decision
	Reason
	Grant
	Effect
	Item
	ConsentedTrust
	AgentUnverified
	Upstream
	Fields // how many there are
)

// ID is a member of a record that few other records share.
type ID int

// The ids.
const (
	DecisionID ID = iota
	TraceID
	ApprovalID
	ids
)

// Sum is what an index keeps of an id. Ids can share one, but only "" has 0.
func Sum(id []byte) uint32 {
	if len(id) == 0 {
		return 0
	}
	return max(crc32.Checksum(id, castagnoli), 1)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Column is one field of every record. That of row i is Values[Codes[i]].
type Column struct {
	Values []string
	Codes  []uint32
}

// Summary describes the records as a whole.
type Summary struct {
	Rows int
	// Size is how much of the file has been read: its whole lines.
	Size int64
	// Earliest and Latest are in nanoseconds since 1970.
	Earliest, Latest int64
}

// Table is the index of one file. Its rows are the lines that look like
// records, in order. What its methods return must not be changed.
type Table interface {
	Summary() Summary
	Column(Field) (Column, error)
	// Sums returns every row's [Sum] of an id.
	Sums(ID) ([]uint32, error)
	// Times returns every row's time, in nanoseconds since 1970.
	Times() ([]int64, error)
	// Offsets returns where every row's line begins.
	Offsets() ([]int64, error)
	Close()
}
