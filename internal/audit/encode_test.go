package audit

import (
	"bytes"
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/chain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit/index"
)

// fill sets every field, so that one which the encoder lacks is noticed.
func fill(t *testing.T, v reflect.Value, text string, number float64) {
	switch p := v.Addr().Interface().(type) {
	case *time.Time:
		*p = time.Unix(1800000000, int64(len(text))*1000).UTC()
		return
	case *jsontext.Value:
		*p = jsontext.Value("{\"a\" : [1e400, \"}\u2028\"],\n\"tool\":\"inner\"}")
		return
	}
	switch v.Kind() {
	case reflect.String:
		v.SetString(text)
	case reflect.Int:
		v.SetInt(int64(len(text)))
	case reflect.Float64:
		v.SetFloat(number)
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(t, v.Elem(), text, number)
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(text)%3, len(text)%3))
		for i := range v.Len() {
			fill(t, v.Index(i), text, number)
		}
	case reflect.Map:
		value := reflect.New(v.Type().Elem()).Elem()
		fill(t, value, text, number)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf(text), value)
	case reflect.Struct:
		for i := range v.NumField() {
			if text += strings.Repeat("x", min(len(text), 1)); v.Field(i).CanSet() {
				fill(t, v.Field(i), text, number)
			}
		}
	default:
		t.Fatalf("cannot fill a %s", v.Type())
	}
}

func FuzzTheEncoderAndTheIndexAgreeWithJSON(f *testing.F) {
	for i, text := range []string{"", "a", "ab", "abc", `"\`, "é\u2028\x7f<&>", "\xff\x00\n", `","tool":"x`} {
		f.Add(text, []float64{0, 12.345, 1e-9, -3, 1e22}[i%5])
	}
	f.Fuzz(func(t *testing.T, text string, number float64) {
		var full Record
		fill(t, reflect.ValueOf(&full).Elem(), text, number)
		for _, r := range []Record{{Time: full.Time}, full} {
			body, err := appendRecord(nil, &r)
			got, hash := chain.Append(body, "0123456789abcdef", 7, chain.Hash{})
			want, wantErr := json.Marshal(Entry{r, "0123456789abcdef", 7, hash}, encoding)
			if (err != nil) != (wantErr != nil) || err == nil && string(got) != string(want)+"\n" {
				t.Fatalf("got  %s (%v)\nwant %s (%v)", got, err, want, wantErr)
			}
			if err != nil {
				continue
			}
			var b, direct index.Builder
			direct.Add(new(rowOf(&r)), 0, int64(len(got)))
			if utf8.ValidString(text) && direct.Table().Summary().Rows != 1 {
				t.Fatal("the row was not added")
			}
			must(t, b.Extend(bytes.NewReader(got), int64(len(got))))
			must(t, direct.Extend(bytes.NewReader(got), int64(len(got))))
			if !reflect.DeepEqual(direct.Table(), b.Table()) {
				t.Fatalf("added: %+v\nread:  %+v", direct.Table(), b.Table())
			}
			must(t, json.Unmarshal(got, &r))
			for field, value := range indexed(&r) {
				if column, _ := b.Table().Column(index.Field(field)); len(column.Values) != 1 || value != nil && column.Values[0] != *value {
					t.Fatalf("field %d is indexed as %q: %s", field, column.Values, got)
				}
			}
		}
	})
}

func TestARecordThatCannotBeEncodedTakesNoNumber(t *testing.T) {
	l := open(t, Config{})
	if l.Write(&Record{Object: jsontext.Value("{")}) == nil {
		t.Error("it was written")
	}
	write(t, l, "a")
	if r := wantIntact(t, l); r.Last != 1 {
		t.Errorf("got %+v", r)
	}
}

// gated is a writer that takes nothing until it is opened.
type gated struct {
	bytes.Buffer
	open chan struct{}
}

func (g *gated) Write(p []byte) (int, error) { <-g.open; return g.Buffer.Write(p) }

func TestAStalledSinkLosesWholeLinesAndSaysSo(t *testing.T) {
	var logged bytes.Buffer
	out := &gated{open: make(chan struct{})}
	sink := NewSink(out, slog.New(slog.NewTextHandler(&logged, nil)))
	line := bytes.Repeat([]byte("x"), 1<<20-1)
	for range 40 {
		sink.Add(nil, line)
	}
	close(out.open)
	must(t, sink.Close())
	<-sink.done
	if n := out.Len(); n%(1<<20) != 0 || n < maxBacklog || n > 2*maxBacklog || !strings.Contains(logged.String(), "too slowly") {
		t.Errorf("%d bytes were written, and the log says %q", n, &logged)
	}
}
