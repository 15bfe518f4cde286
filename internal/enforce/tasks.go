package enforce

import (
	"context"
	"errors"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// taskLife is how long a task's owner is remembered. After that no one can
// reach the task through the gateway.
const taskLife = 30 * model.Day

// task says who started a task upstream, and with which call. Where everyone
// shares one upstream credential, the server cannot tell its callers apart.
type task struct {
	Owner          string `json:"owner"`
	CreateRevision uint64 `json:"born"`
	URL            string `json:"url"`
	Action
}

func taskKey(p *Permit, id string) string {
	if to := p.Target; to.Command != "" && !to.Shareable {
		id = p.call.Session.Human + "\x00" + id // each person's process numbers its own
	}
	return store.StateKey(p.Target.Ref().Path(), "tasks/"+store.Digest(id))
}

// StartedTask records that the call started a task. If a server uses an id
// again, the task passes to its new owner.
func (p *Permit) StartedTask(ctx context.Context, id string) error {
	t := task{Owner: p.call.Session.Principal(), CreateRevision: p.Target.CreateRevision, URL: p.Target.URL, Action: p.Origin()}
	return store.Save(ctx, p.checkpoint.Store, taskKey(p, id), t, time.Now().Add(taskLife))
}

// SeesTask reports whether the caller owns a task and could still start it.
func (p *Permit) SeesTask(ctx context.Context, id string) bool {
	c := p.checkpoint
	origin, owned := c.taskOrigin(ctx, p, id)
	tool := c.Catalog.Lookup(p.Target, origin.Tool)
	return owned && c.judge(p.call.Session, []step{{origin, tool}}).Allowed
}

// TaskIsNew reports whether no one is known to have started a task.
func (p *Permit) TaskIsNew(ctx context.Context, id string) bool {
	_, err := store.Load[task](ctx, p.checkpoint.Store, taskKey(p, id))
	return errors.Is(err, store.ErrNotFound)
}

func (c *Checkpoint) taskOrigin(ctx context.Context, p *Permit, id string) (origin Action, owned bool) {
	t, err := store.Load[task](ctx, c.Store, taskKey(p, id))
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		c.Log.Error("cannot read a task's owner", "error", err)
	}
	return t.Action, err == nil && t.Owner == p.call.Session.Principal() && t.CreateRevision == p.Target.CreateRevision && t.URL == p.Target.URL
}

// Adopt makes the caller the owner of the ids that have none. It reports whether
// all of them are now the caller's.
func (p *Permit) Adopt(ctx context.Context, ids ...string) (owned bool, err error) {
	mine := task{Owner: p.call.Session.Principal(), CreateRevision: p.Target.CreateRevision, URL: p.Target.URL, Action: p.Origin()}
	var unowned []string
	look := func(r store.Reader) error {
		owned, unowned = true, nil
		for _, id := range ids {
			switch t, err := store.Get[task](r, taskKey(p, id)); {
			case errors.Is(err, store.ErrNotFound):
				unowned = append(unowned, id)
			case err != nil:
				return err
			case t.Owner != mine.Owner:
				owned = false
			case t.CreateRevision != mine.CreateRevision || t.URL != mine.URL: // the server has moved, and uses the id again
				unowned = append(unowned, id)
			}
		}
		return nil
	}
	if err := p.checkpoint.Store.View(ctx, look); err != nil || !owned || unowned == nil {
		return owned && err == nil, err
	}
	err = p.checkpoint.Store.Update(ctx, func(tx store.Tx) error {
		err := look(tx)
		for i := 0; i < len(unowned) && owned && err == nil; i++ {
			err = store.Put(tx, taskKey(p, unowned[i]), mine, time.Now().Add(taskLife))
		}
		return err
	})
	return owned && err == nil, err
}

func (c *Checkpoint) claim(ctx context.Context, p *Permit, v verdict) verdict {
	owned, err := p.Adopt(ctx, p.call.Claims...)
	if owned {
		return v
	}
	if p.DidNotRun(ctx); err != nil {
		return v.denied(StoreUnavailable, "the gateway could not finish its checks, so the call was not sent. Try again.")
	}
	return v.denied(TaskUnknown, "you have no task or context with that id. Leave it out to start a new one.")
}
