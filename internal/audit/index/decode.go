package index

import "encoding/binary"

func decodeColumn(values []string, codes []byte, rows int) (Column, error) {
	c := Column{Values: values, Codes: make([]uint32, rows)}
	for i := 0; len(values) > 1 && i < rows; i++ {
		code, n := binary.Uvarint(codes)
		if n <= 0 || code >= uint64(len(values)) {
			return Column{}, ErrStale
		}
		c.Codes[i], codes = uint32(code), codes[n:]
	}
	return c, nil
}

func decodeSums(data []byte, rows int) ([]uint32, error) {
	if len(data) != 4*rows {
		return nil, ErrStale
	}
	sums := make([]uint32, rows)
	for i := range sums {
		sums[i] = order.Uint32(data[4*i:])
	}
	return sums, nil
}

// decodeSteps reads numbers that are each written as the difference from the last.
func decodeSteps(data []byte, rows int) ([]int64, error) {
	numbers, last := make([]int64, rows), int64(0)
	for i := range numbers {
		step, n := binary.Varint(data)
		if n <= 0 {
			return nil, ErrStale
		}
		last += step
		numbers[i], data = last, data[n:]
	}
	return numbers, nil
}
