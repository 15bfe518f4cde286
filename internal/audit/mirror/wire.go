package mirror

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
)

// entriesKey is a hash of sealed entries, by replica.
const entriesKey = "mcpgate:audit:replicas"

func inboxOf(replica string) string { return "mcpgate:audit:inbox:" + replica }

// entry is what a replica last published about its own log.
type entry struct {
	Extent audit.Extent `json:"extent"`
	Time   time.Time    `json:"time"`
	Closed bool         `json:"closed"`
	// Run tells apart two daemons whose data directories are copies of one.
	Run string `json:"run"`
}

// entryLife is how long a replica that has stopped is remembered. Copies of its log stay.
const entryLife = 30 * 24 * time.Hour

func (m *Mirror) advertise(ctx context.Context) error {
	m.advertising.Lock()
	defer m.advertising.Unlock()
	id := m.audit.Replica()
	sealed, err := m.key.Seal(entriesKey+":"+id, entry{m.audit.Signed(), time.Now(), m.closing.Load(), m.runID})
	if err != nil {
		return err
	}
	var previous *redis.StringCmd
	var set *redis.IntCmd
	_, _ = m.redis.TxPipelined(ctx, func(tx redis.Pipeliner) error { // each command has its error
		previous, set = tx.HGet(ctx, entriesKey, id), tx.HSet(ctx, entriesKey, id, sealed)
		return nil
	})
	var e entry
	if m.key.Open(entriesKey+":"+id, []byte(previous.Val()), &e) == nil && e.Run != m.runID && e.Time.After(m.started) && m.advertised {
		m.duplicateSeenAt.Store(time.Now().Unix())
	}
	m.advertised = m.advertised || set.Err() == nil
	return set.Err()
}

// entries returns those of the other replicas, and the ids of any that cannot be read.
func (m *Mirror) entries(ctx context.Context) (entries map[string]entry, unreadable []string, err error) {
	all, err := m.redis.HGetAll(ctx, entriesKey).Result()
	entries = map[string]entry{}
	for id, sealed := range all {
		var e entry
		switch {
		case id == m.audit.Replica() || !chain.IsReplica(id):
		case m.key.Open(entriesKey+":"+id, []byte(sealed), &e) != nil:
			unreadable = append(unreadable, id)
		case time.Since(e.Time) > entryLife:
			m.redis.HDel(ctx, entriesKey, id)
		default:
			entries[id] = e
		}
	}
	return entries, unreadable, err
}

// The kinds of message. The first three are answered with holdings.
const (
	status = "status"
	// flush has the replica sign what it has written, so that it can be pulled.
	flush = "flush"
	// pullNow has the replica catch up, because the sender is stopping.
	pullNow = "pull_now"
	fetch   = "fetch"
	reply   = "reply"
)

type message struct {
	Kind string `json:"kind"`
	ID   string `json:"id"`
	From string `json:"from"`

	Want     audit.Want              `json:"want,omitzero"`
	Holdings map[string]audit.Extent `json:"holdings,omitzero"`
	Chunk    audit.Chunk             `json:"chunk,omitzero"`
	// Unsigned says that the replica has records which it cannot pass on yet.
	Unsigned bool   `json:"unsigned,omitzero"`
	Error    string `json:"error,omitzero"`

	err error // why there is no reply
}

const (
	replyTimeout = 1500 * time.Millisecond
	// maxServing bounds the requests that are answered at once. Others time out.
	maxServing = 64
)

var errGone = errors.New("the replica is not listening")

func (m *Mirror) send(ctx context.Context, to string, msg message) error {
	msg.From = m.audit.Replica()
	sealed, err := m.key.Seal(inboxOf(to), msg)
	if err != nil {
		return err
	}
	listeners, err := m.redis.Publish(ctx, inboxOf(to), sealed).Result()
	if err == nil && listeners == 0 {
		return errGone
	}
	return err
}

// ask sends a request and returns its reply.
func (m *Mirror) ask(ctx context.Context, to string, request message) message {
	if request.Kind != pullNow {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, replyTimeout)
		defer cancel()
	}
	request.ID = rand.Text()
	answer := make(chan message, 1)
	m.mu.Lock()
	m.awaited[request.ID] = answer
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.awaited, request.ID)
	}()
	if err := m.send(ctx, to, request); err != nil {
		return message{err: err}
	}
	select {
	case msg := <-answer:
		if msg.Error != "" {
			msg.err = errors.New(msg.Error)
		}
		return msg
	case <-ctx.Done():
		return message{err: errors.New("no answer in time")}
	}
}

// askAll asks every replica that may be running, all at once.
func (m *Mirror) askAll(ctx context.Context, entries map[string]entry, request message) map[string]message {
	var mu sync.Mutex
	var asking sync.WaitGroup
	replies := map[string]message{}
	for id, e := range entries {
		if e.Closed && time.Since(e.Time) > time.Minute {
			continue
		}
		asking.Go(func() {
			msg := m.ask(ctx, id, request)
			mu.Lock()
			defer mu.Unlock()
			replies[id] = msg
		})
	}
	asking.Wait()
	return replies
}

// listen answers requests and delivers replies, until the inbox is closed.
func (m *Mirror) listen(ctx context.Context) {
	serving := make(chan struct{}, maxServing)
	for published := range m.inbox.Channel(redis.WithChannelHealthCheckInterval(time.Second)) {
		var msg message
		if m.key.Open(published.Channel, []byte(published.Payload), &msg) != nil || !chain.IsReplica(msg.From) {
			continue
		}
		if msg.Kind == reply {
			m.mu.Lock()
			answer := m.awaited[msg.ID]
			m.mu.Unlock()
			select {
			case answer <- msg:
			default:
			}
			continue
		}
		select {
		case serving <- struct{}{}:
			m.running.Go(func() {
				defer func() { <-serving }()
				_ = m.send(ctx, msg.From, m.answer(ctx, msg)) // the sender asks again
			})
		default:
		}
	}
}

func (m *Mirror) answer(ctx context.Context, request message) message {
	msg := message{Kind: reply, ID: request.ID}
	var err error
	switch request.Kind {
	case fetch:
		msg.Chunk, err = m.audit.Export(request.Want)
	case flush:
		// What was signed earlier can be pulled even if this fails.
		msg.Unsigned = m.audit.Sync() != nil
	case pullNow:
		m.CatchUp(ctx, audit.Filter{})
	}
	if request.Kind != fetch {
		msg.Holdings, err = m.audit.Holdings()
	}
	if err != nil {
		msg.Error = err.Error()
	}
	return msg
}
