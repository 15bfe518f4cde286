package client

import (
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
// onPage, whose error ends it. It returns the last reply. An empty cursor ends the
// list, since that is what many servers mean by it.
func (c *Client) List(ctx context.Context, method string, onPage func(result rawjson.Object) error, onMessage func(Message)) (*Reply, error) {
	var params rawjson.Object
	for pages := 1; ; pages++ {
		reply, err := c.Call(ctx, method, params, onMessage)
		if err != nil {
			return reply, err
		}
		result := reply.Result()
		if result == nil {
			return reply, ErrNoResult
		}
		if err := onPage(result); err != nil {
			return reply, err
		}
		switch cursor, _ := result.String("nextCursor"); {
		case cursor == "":
			return reply, nil
		case pages == MaxPages:
			return reply, ErrTooManyPages
		}
		params = rawjson.Object{{Name: "cursor", Value: result.Get("nextCursor")}}
	}
}
