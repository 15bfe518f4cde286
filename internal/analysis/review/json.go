package review

import (
	"bufio"
	"cmp"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// jsonSubject is the part of a row that says where and who.
type jsonSubject struct {
	Host   string `json:"host"`
	Server string `json:"server"`
	// Subject is the address, for a person with any agent.
	Subject string   `json:"subject"`
	Human   string   `json:"human,omitzero"`
	Agent   string   `json:"agent,omitzero"`
	Groups  []string `json:"idp_groups,omitzero"`
	KeptBy  []string `json:"kept_by,omitzero"`
}

type jsonNote struct {
	Kind    string `json:"kind"`
	Host    string `json:"host,omitzero"`
	Server  string `json:"server,omitzero"`
	Address string `json:"address,omitzero"`
	Message string `json:"message"`
	Remedy  string `json:"remedy,omitzero"`
	Widens  bool   `json:"widens"`
}

var lenient = jsontext.AllowInvalidUTF8(true)

// WriteJSON writes all of the report, a row on each line. A large change has a
// million rows, so they are written as they are made.
func (r *Report) WriteJSON(w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10) // which remembers a failure until Flush
	_, _ = out.WriteString(`{"format":1`)
	isTool := func(m access.Move) bool { return m.Tool != nil }
	r.writeRows(out, "gained", func(m access.Move) bool { return isTool(m) && m.Direction() == access.Gained })
	r.writeRows(out, "lost", func(m access.Move) bool { return isTool(m) && m.Direction() == access.Lost })
	r.writeRows(out, "changed", func(m access.Move) bool { return isTool(m) && m.From.Allowed() && m.To.Allowed() })
	r.writeRows(out, "methods", func(m access.Move) bool { return !isTool(m) })
	for _, part := range []struct {
		key   string
		value any
	}{
		{"undetermined", r.jsonNotes(r.Undetermined)}, {"notices", r.jsonNotes(r.Notices)}, {"hazards", r.jsonNotes(r.Hazards)},
		{"violations", r.jsonNotes(r.Violations)}, {"replay", r.Replay}, {"summary", r.verdict()},
	} {
		data, err := json.Marshal(part.value, lenient)
		if err != nil {
			return err
		}
		_, _ = out.WriteString(",\n\"" + part.key + "\":" + string(data))
	}
	_, _ = out.WriteString("}\n")
	return out.Flush()
}

func (r *Report) jsonNotes(notes []Note) (all []jsonNote) {
	for _, n := range notes {
		all = append(all, jsonNote{n.Kind, r.mask(n.Host), r.mask(n.Server), n.Address, unmarked(n.Message), unmarked(n.Remedy), n.Widens != ""})
	}
	return all
}

func (r *Report) writeRows(out *bufio.Writer, key string, wanted func(access.Move) bool) {
	_, _ = out.WriteString(",\n\"" + key + "\":[")
	separator := "\n"
	// The rows of one server share their moves, so each is encoded once.
	encoded := map[*access.Move][][]byte{}
	for i, row := range r.Rows {
		if i > 0 && row.Server != r.Rows[i-1].Server {
			clear(encoded)
		}
		moves, ok := encoded[&row.Moves[0]]
		if !ok {
			for _, m := range row.Moves {
				if wanted(m) {
					moves = append(moves, append(r.appendMove(make([]byte, 0, 128), m), '}'))
				}
			}
			encoded[&row.Moves[0]] = moves
		}
		if moves == nil {
			continue
		}
		subject := r.encodeSubject(row)
		for _, move := range moves {
			_, _ = out.Write(append(append(append(out.AvailableBuffer(), separator...), subject...), move...))
			separator = ",\n"
		}
	}
	_ = out.WriteByte(']')
}

// encodeSubject returns the start of a row's object, without its closing brace.
func (r *Report) encodeSubject(row access.Row) []byte {
	s := jsonSubject{
		Host: r.mask(row.Server.Host()), Server: r.mask(row.Server.Server()),
		Subject: row.Who.Describe(r.mask), Human: r.mask(row.Who.Human), Agent: r.mask(row.Who.Agent),
	}
	for _, group := range row.Who.Groups() {
		s.Groups = append(s.Groups, r.mask(group))
	}
	for _, w := range row.KeptBy {
		s.KeptBy = append(s.KeptBy, w.Describe(r.mask))
	}
	data, _ := json.Marshal(s, lenient) // strings always encode
	return data[:len(data)-1]
}

func (r *Report) appendMove(line []byte, m access.Move) []byte {
	field := func(name, value string) {
		if value != "" {
			line = append(append(append(line, ',', '"'), name...), '"', ':')
			line, _ = jsontext.AppendQuote(line, value) // invalid UTF-8 becomes U+FFFD
		}
	}
	if m.Tool != nil {
		field("tool", m.Name)
	} else {
		field("method", m.Name)
	}
	field("effect", string(m.Effect()))
	field("grant", r.mask(m.Grant()))
	field("trust", string(cmp.Or[model.Trust](m.To.Trust, m.From.Trust)))
	field("needs", map[bool]policy.Gate{true: m.To.Gate, false: m.From.Gate}[m.To.Allowed()].String())
	if m.To.Bound || !m.To.Allowed() && m.From.Bound {
		line = append(line, `,"bound":true`...)
	}
	if both := m.From.Allowed() && m.To.Allowed(); both || m.Tool == nil {
		field("direction", string(m.Direction()))
		field("previous_trust", string(m.From.Trust))
		field("previous_needs", m.From.Gate.String())
		if m.From.Bound {
			line = append(line, `,"previous_bound":true`...)
		}
	}
	return line
}
