package mcp

// PassedHeaders are the client's headers that reach a server as they are, whatever
// the protocol. Its token, its cookies and its claims about its identity never do.
var PassedHeaders = []string{"Accept-Language", "User-Agent", "Tracestate", "Baggage"}
