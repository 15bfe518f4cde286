package client

import (
	"bytes"
	"context"
	"errors"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

// MaxPages limits the pages of one list.
const MaxPages = 1000

// The errors of [Client.List].
var (
	ErrNoResult     = errors.New("the server gave no result")
	ErrTooManyPages = errors.New("the list has too many pages")
)

// List calls a method such as tools/list for each page, and gives each result to
// onPage, whose error ends it. key is the member of a result that has the entries.
// It returns the last reply.
//
// Many servers end a list with an empty cursor, but from 2026-07-28 on that is a
// cursor like any other. So there it is followed, once, and the list ends if the
// server then refuses it or starts again.
func (c *Client) List(ctx context.Context, method, key string, onPage func(result rawjson.Object) error, onMessage func(Message)) (*Reply, error) {
	reply, err := c.Call(ctx, method, nil, onMessage)
	firstPage := reply.Result().Get(key)
	mayFollowEmpty := c.session.Stateless()
	for pages := 1; err == nil; pages++ {
		result := reply.Result()
		if result == nil {
			return reply, ErrNoResult
		}
		if err := onPage(result); err != nil {
			return reply, err
		}
		cursor, hasCursor := result.String("nextCursor")
		switch {
		case !hasCursor, cursor == "" && !mayFollowEmpty:
			return reply, nil
		case pages == MaxPages:
			return reply, ErrTooManyPages
		}
		previous := reply
		reply, err = c.Call(ctx, method, rawjson.Object{{Name: "cursor", Value: result.Get("nextCursor")}}, onMessage)
		if cursor == "" && err == nil {
			mayFollowEmpty = false
			entries, _ := rawjson.SplitArray(reply.Result().Get(key))
			if reply.Result() == nil || len(entries) > 0 && bytes.Contains(firstPage, entries[0]) {
				return previous, nil
			}
		}
	}
	return reply, err
}
