package telemetry

import (
	"strings"
	"sync"
)

// How many sets of labels one metric has before further ones share one series.
const (
	maxCounters   = 10000
	maxHistograms = 1000
)

// other stands for the values that get no series of their own. No name can equal it.
const other = "_other"

// labels are a series' values. The first two are the ones that can be many.
type labels [5]string

// family caches and bounds the series of one metric.
type family[T any] struct {
	create       func(...string) T
	width, limit int

	mu     sync.Mutex
	series map[labels]T
}

func newFamily[T any](create func(...string) T, width, limit int) *family[T] {
	return &family[T]{create: create, width: width, limit: limit, series: map[labels]T{}}
}

func (f *family[T]) with(key labels) T {
	f.mu.Lock()
	defer f.mu.Unlock()
	series, known := f.series[key]
	if !known && len(f.series) >= f.limit {
		key[0], key[1] = other, other
		series, known = f.series[key]
	}
	if known {
		return series
	}
	var kept labels // a copy, so that neither key nor a request's memory outlives the call
	for i, value := range key {
		kept[i] = strings.Clone(value)
	}
	series = f.create(kept[:f.width]...)
	f.series[kept] = series
	return series
}
