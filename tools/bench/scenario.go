package main

import "context"

// scenario is one section of the report.
type scenario struct {
	name, about string
	// ofDaemon is set if it means nothing without the daemon.
	ofDaemon bool
	experiment
}

// experiment is a way to measure.
type experiment interface {
	// check says what is missing for it to run.
	check(*options) error
	// run prints its figures, and adds its verdicts.
	run(context.Context, *bench) error
}

const soakScenario = "soak"

var scenarios = []scenario{
	{"small-1", "a 200-byte call on 1 connection", false, race{call: smallCall, connections: 1}},
	{"small-32", "a 200-byte call on 32 connections", false, race{call: smallCall, connections: 32, judge: judgeSmallCall}},
	{"session", "a 200-byte call on 32 connections, each with its Mcp-Session-Id", false, race{call: sessionCall, connections: 32}},
	{"sse", "a progress event and then the result, on 32 connections", false, race{call: progressCall, connections: 32}},
	{"1mib", "a result of 1 MiB on 4 connections", false, race{call: mebibyteCall, connections: 4}},
	{"list", "a list of 500 tools, which mcpgate filters, on 4 connections", false, race{call: listCall, connections: 4}},
	{"cedar", "a 200-byte call on 32 connections, under a Cedar rule on its arguments", true, race{call: smallCall, connections: 32, variant: &cedarPeer, judge: judgeRule}},
	{"redis", "a 200-byte call on 32 connections, with the store in Redis", true, race{call: smallCall, connections: 32, variant: &redisPeer, judge: judgeRedis}},
	{"streams", "the memory of idle event streams", true, idleStreams{}},
	{"large", "peak memory as results grow", true, largeResults{sizes: []int{1 << 20, 16 << 20, 60 << 20}}},
	{soakScenario, "memory under a long, mixed load", true, soak{}},
	{"binary", "the size of the daemon", true, binarySize{}},
}
