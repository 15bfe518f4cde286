package telemetry

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// sampler decides which requests get a span.
type sampler struct {
	// followsParent leaves the decision to a client that sends a trace context.
	followsParent bool
	ratio         float64
}

func (c Config) sampler() (sampler, error) {
	isRatio := func(r float64) bool { return r >= 0 && r <= 1 }
	if c.SampleRatio != nil {
		if !isRatio(*c.SampleRatio) {
			return sampler{}, errors.New("--trace-sample-ratio must be from 0 to 1")
		}
		return sampler{true, *c.SampleRatio}, nil
	}
	name := strings.ToLower(c.env("OTEL_TRACES_SAMPLER"))
	kind, followsParent := strings.CutPrefix(name, "parentbased_")
	s := sampler{followsParent || name == "", 1}
	switch {
	case name == "", kind == "always_on":
	case kind == "always_off":
		s.ratio = 0
	case kind == "traceidratio":
		if arg := c.env("OTEL_TRACES_SAMPLER_ARG"); arg != "" {
			var err error
			s.ratio, err = strconv.ParseFloat(arg, 64)
			if err != nil || !isRatio(s.ratio) {
				return s, errors.New("OTEL_TRACES_SAMPLER_ARG must be from 0 to 1")
			}
		}
	default:
		return s, fmt.Errorf("OTEL_TRACES_SAMPLER is %.40q: use always_on, always_off or traceidratio, with or without parentbased_ in front", name)
	}
	return s, nil
}

// samples takes a well-formed traceparent. A ratio goes by the trace id's random
// last 7 bytes, so that all replicas agree on a trace.
func (s sampler) samples(traceParent string, fromClient bool) bool {
	if fromClient && s.followsParent {
		flags, _ := strconv.ParseUint(traceParent[53:], 16, 8)
		return flags&1 == 1
	}
	random, _ := strconv.ParseUint(traceParent[21:35], 16, 64)
	return random < uint64(s.ratio*(1<<56))
}
