// Drives a TypeScript MCP client for internal/test/e2e/clients_test.go, which does
// the same with the Go SDK, and prints what the client saw as JSON.
//
//   MCP_TOKEN=... node client.mjs --sdk 1|2 --url URL [--negotiate] [--elicit]
import { parseArgs } from "node:util";

const { values: options } = parseArgs({
  options: {
    sdk: { type: "string" },
    url: { type: "string" },
    negotiate: { type: "boolean" },
    elicit: { type: "boolean" },
  },
});

const info = { name: "e2e", version: "1" };
const capabilities = { elicitation: { form: {} } };
const url = new URL(options.url);
const transportOptions = { requestInit: { headers: { Authorization: `Bearer ${process.env.MCP_TOKEN}` } } };
const answer = () => ({ action: "accept", content: { name: "Alice" } });

const sdks = {
  async 1() {
    const { Client } = await import("@modelcontextprotocol/sdk/client/index.js");
    const { StreamableHTTPClientTransport } = await import("@modelcontextprotocol/sdk/client/streamableHttp.js");
    const { ElicitRequestSchema } = await import("@modelcontextprotocol/sdk/types.js");
    const client = new Client(info, { capabilities });
    client.setRequestHandler(ElicitRequestSchema, answer);
    const transport = new StreamableHTTPClientTransport(url, transportOptions);
    await client.connect(transport);
    return {
      client,
      revision: transport.protocolVersion,
      callTool: (params, callOptions) => client.callTool(params, undefined, callOptions),
    };
  },

  async 2() {
    const { Client, StreamableHTTPClientTransport } = await import("@modelcontextprotocol/client");
    const client = new Client(info, { capabilities, versionNegotiation: { mode: options.negotiate ? "auto" : "legacy" } });
    client.setRequestHandler("elicitation/create", answer);
    await client.connect(new StreamableHTTPClientTransport(url, transportOptions));
    return {
      client,
      revision: client.getNegotiatedProtocolVersion(),
      callTool: (params, callOptions) => client.callTool(params, callOptions),
    };
  },
};

const { client, revision, callTool } = await sdks[options.sdk]();

async function call(name, callOptions) {
  const result = await callTool({ name, arguments: {} }, callOptions);
  return result.content[0].text;
}

const report = { revision };
report.tools = (await client.listTools()).tools.map((tool) => tool.name).sort();
report.allowed = await call("get_issue");
try {
  await call("delete_repo");
} catch (error) {
  report.refusal = { code: error.code, reason: error.data?.reason ?? error.message };
}
report.afterwards = await call("create_issue");

let finishing;
report.build = await call("run_build", {
  onprogress({ message }) {
    report.progress = message;
    finishing = call("update_build");
  },
});
await finishing;

if (options.elicit) {
  report.elicited = await call("get_greeting");
}
await client.close();
console.log(JSON.stringify(report));
