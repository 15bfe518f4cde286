package main

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// The tools that the load calls.
const (
	issueTool = "get_issue"
	buildTool = "get_build"
	fileTool  = "get_file"
)

const listedTools = 500

// tool is one of the upstream's.
type tool struct {
	name, definition string
	// permitted says whether the daemon's [grant] allows it.
	permitted bool
}

// calledTools are all that the upstream lists at [shortPath].
var calledTools = []tool{
	{issueTool, `{"name":"` + issueTool + `","inputSchema":{"type":"object"}}`, true},
	{buildTool, `{"name":"` + buildTool + `","inputSchema":{"type":"object"}}`, true},
	{fileTool, `{"name":"` + fileTool + `","inputSchema":{"type":"object"}}`, true},
}

// definitionFormat comes to about 1 KiB. It takes a name, a verb, a noun, and whether the tool only reads.
const definitionFormat = `{"name":%[1]q,"title":"%[2]s %[3]s",` +
	`"description":"Use this to %[2]s a %[3]s in a repository. Give \"repo\" as owner/name.\nResults come in pages: pass the cursor of one reply to get the next.",` +
	`"inputSchema":{"type":"object","properties":{` +
	`"repo":{"type":"string","description":"The repository that holds the %[3]s","pattern":"^[\\w.-]+/[\\w.-]+$"},` +
	`"number":{"type":"integer","description":"The number of the %[3]s","minimum":1},` +
	`"state":{"type":"string","description":"Only those in this state","enum":["open","closed","all"],"default":"open"},` +
	`"labels":{"type":"array","description":"Labels that must all be present","items":{"type":"string"},"maxItems":20},` +
	`"page":{"type":"object","properties":{"cursor":{"type":"string"},"size":{"type":"integer","minimum":1,"maximum":100}},"additionalProperties":false}},` +
	`"required":["repo"],"additionalProperties":false},` +
	`"outputSchema":{"type":"object","properties":{"url":{"type":"string","format":"uri"},"updated_at":{"type":"string","format":"date-time"}},"required":["url"]},` +
	`"annotations":{"readOnlyHint":%[4]t,"destructiveHint":false}}`

// allTools has some that the grant leaves out, some that it denies, and some
// that need more trust than it gives.
var allTools = sync.OnceValue(func() []tool {
	tools := slices.Clone(calledTools)
	for _, thing := range strings.Fields("secret issue project milestone branch workflow package team page discussion") {
		for _, part := range strings.Fields("comment event link note owner status summary version watcher") {
			for _, verb := range strings.Fields("get list search create update delete") {
				name := verb + "_" + thing + "_" + part
				reads := verb == "get" || verb == "list" || verb == "search"
				permitted := (reads || verb == "create") && (verb != "get" || thing != "secret")
				tools = append(tools, tool{name, fmt.Sprintf(definitionFormat, name, verb, thing+"'s "+part, reads), permitted})
			}
		}
	}
	return tools[:listedTools]
})

func permittedTools() []tool {
	return slices.DeleteFunc(slices.Clone(allTools()), func(t tool) bool { return !t.permitted })
}

// toolList returns a result of tools/list.
func toolList(tools []tool) []byte {
	definitions := make([]string, len(tools))
	for i, t := range tools {
		definitions[i] = t.definition
	}
	return []byte(`{"tools":[` + strings.Join(definitions, ",") + `]}`)
}
