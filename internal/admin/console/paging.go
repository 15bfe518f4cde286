package console

import (
	"slices"
	"strconv"
	"strings"
)

// pager says which part of a list a page shows. An empty link leads nowhere.
type pager struct {
	Of              string
	From, To, Total int
	Previous, Next  string
}

// paginate returns the page of items that a parameter asks for, or the nearest that exists.
func paginate[T any](r *request, param, of string, size int, items []T) ([]T, pager) {
	page, _ := strconv.Atoi(r.param(param))
	last := max((len(items)+size-1)/size, 1)
	page = min(max(page, 1), last)
	p := pager{Of: of, From: (page-1)*size + 1, To: min(page*size, len(items)), Total: len(items)}
	if page > 1 {
		p.Previous = r.here(param, page-1)
	}
	if page < last {
		p.Next = r.here(param, page+1)
	}
	return items[p.From-1 : p.To], p
}

// finds reports whether any of the texts holds what was searched for, in any letter case.
func finds(search string, texts ...string) bool {
	search = strings.ToLower(search)
	return search == "" || slices.ContainsFunc(texts, func(s string) bool { return strings.Contains(strings.ToLower(s), search) })
}
