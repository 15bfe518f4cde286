package mirror

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
)

// gap is records that this replica may lack, with their range of time if that is known.
type gap struct {
	text         string
	since, until time.Time
}

// round asks the other replicas once what they hold, and copies what is new.
type round struct {
	*Mirror
	flush bool

	gaps []gap
	// more says that the time ran out while there was still something to copy.
	more bool
}

const (
	// pullTime bounds a round, so that a long history does not keep a query waiting.
	pullTime = time.Second
	// unreportedPeriod is how long after its last entry a replica that vanished may have allowed calls.
	unreportedPeriod = time.Minute
)

// offer is the best place to get a chain from.
type offer struct {
	from   string
	extent audit.Extent
}

func (r *round) addGap(replica, format string, args ...any) {
	r.gaps = append(r.gaps, gap{text: fmt.Sprintf("records of replica %s may be missing: ", replica) + fmt.Sprintf(format, args...)})
}

func (r *round) run(ctx context.Context) error {
	asking, cancel := context.WithTimeout(ctx, 2*replyTimeout)
	defer cancel()
	if err := r.advertise(asking); err != nil {
		return err
	}
	entries, unreadable, err := r.entries(asking)
	if err != nil {
		return err
	}
	if time.Since(time.Unix(r.duplicateSeenAt.Load(), 0)) < time.Minute {
		r.addGap(r.audit.Replica(), "two daemons have that id; stop the one whose data directory is a copy, and give it an empty one")
	}
	for _, id := range unreadable {
		r.addGap(id, "its entry in the Redis hash %s does not open with this secret key; if it was retired before the key changed, remove it with HDEL", entriesKey)
	}
	request := message{Kind: status}
	if r.flush {
		request.Kind = flush
	}
	replies := r.askAll(asking, entries, request)
	held, err := r.audit.Holdings()
	if err != nil {
		return err
	}
	for id, reply := range replies {
		if reply.err == nil && reply.Holdings[id].Before(held[id]) && !held[id].IsRetired() {
			r.addGap(id, "%v", errDiverged)
		}
	}
	r.pull(ctx, r.offers(replies), held)
	for _, id := range slices.Sorted(maps.Keys(entries)) {
		reply, asked := replies[id]
		r.reportGaps(id, entries[id], held[id], reply, asked && !errors.Is(reply.err, errGone))
	}
	return nil
}

// offers prefers the replica that wrote a chain, and else the copy that goes furthest.
func (r *round) offers(replies map[string]message) map[string]offer {
	best := map[string]offer{}
	for holder, reply := range replies {
		for id, extent := range reply.Holdings {
			if o := best[id]; id != r.audit.Replica() && o.from != id && (holder == id || o.extent.Before(extent)) {
				best[id] = offer{holder, extent}
			}
		}
	}
	return best
}

// pull takes a chunk of each chain in turn, and keeps held up to date.
func (r *round) pull(ctx context.Context, offers map[string]offer, held map[string]audit.Extent) {
	for deadline := time.Now().Add(pullTime); ; {
		maps.DeleteFunc(offers, func(id string, o offer) bool { return !held[id].Before(o.extent) })
		for id, o := range offers {
			r.more = time.Now().After(deadline)
			if r.more {
				break
			}
			var err error
			held[id], err = r.pullChunk(ctx, id, o.from)
			if err != nil {
				r.addGap(id, "they cannot be copied from replica %s: %v", o.from, err)
				delete(offers, id)
			}
		}
		if len(offers) == 0 || r.more {
			break
		}
	}
	for _, id := range slices.Sorted(maps.Keys(offers)) {
		if held[id].Before(offers[id].extent) {
			r.addGap(id, "they are still being copied")
		}
	}
}

var errDiverged = errors.New("its log is no longer what was copied of it; run mcpgate audit verify on both")

// pullChunk returns how far the copy then goes.
func (r *round) pullChunk(ctx context.Context, id, from string) (audit.Extent, error) {
	want, err := r.audit.Want(id)
	if err != nil {
		return want.From, err
	}
	reply := r.ask(ctx, from, message{Kind: fetch, Want: want})
	if reply.err != nil {
		return want.From, reply.err
	}
	if err := r.audit.Import(id, reply.Chunk); err != nil {
		return want.From, err
	}
	after, err := r.audit.Want(id)
	switch stuck := !want.From.Before(after.From); {
	case err != nil:
		return want.From, err
	case stuck:
		return want.From, errDiverged
	case reply.Chunk.Diverged:
		r.log.Error("a replica's audit log is no longer what was copied of it: run mcpgate audit verify on both", "replica", id, "file", want.From.File)
	}
	return after.From, nil
}

// reportGaps says what may be missing of one replica, apart from what is being copied.
func (r *round) reportGaps(id string, e entry, held audit.Extent, reply message, listens bool) {
	seen := e.Time.UTC().Format(time.RFC3339)
	switch {
	case listens && reply.err == nil:
		if reply.Unsigned {
			r.addGap(id, "it cannot put its newest ones on disk")
		}
	case listens:
		r.addGap(id, "it does not answer: %v", reply.err)
	case held.Before(e.Extent):
		r.addGap(id, "it was last seen at %s, and no running replica has all of its log; start it again", seen)
		r.gaps[len(r.gaps)-1].until = e.Time.Add(unreportedPeriod)
	case !e.Closed:
		r.addGap(id, "it vanished at about %s, and those of its last seconds are only in its own data directory; start it again", seen)
		g := &r.gaps[len(r.gaps)-1]
		g.since, g.until = e.Time.Add(-unreportedPeriod), e.Time.Add(unreportedPeriod)
	}
}
