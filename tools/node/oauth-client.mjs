// Connects a TypeScript SDK's own OAuth client for internal/test/e2e. It prints the
// URL for a person to visit, and at the end what it saw, as JSON.
//
//   node oauth-client.mjs --sdk 1|2 --url URL [--document CLIENT_ID_URL]
import { once } from "node:events";
import { createServer } from "node:http";
import { parseArgs } from "node:util";

const { values: options } = parseArgs({
  options: { sdk: { type: "string" }, url: { type: "string" }, document: { type: "string" } },
});

const sdks = {
  1: async () => ({
    ...(await import("@modelcontextprotocol/sdk/client/index.js")),
    ...(await import("@modelcontextprotocol/sdk/client/streamableHttp.js")),
    ...(await import("@modelcontextprotocol/sdk/client/auth.js")),
    finish: (transport, answer) => transport.finishAuth(answer.get("code")),
  }),
  2: async () => ({
    ...(await import("@modelcontextprotocol/client")),
    finish: (transport, answer) => transport.finishAuth(answer),
  }),
};
const { Client, StreamableHTTPClientTransport, UnauthorizedError, finish } = await sdks[options.sdk]();

const answer = Promise.withResolvers();
const callback = createServer((request, response) => {
  const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
  if (pathname === "/callback") answer.resolve(searchParams);
  response.end("You can close this page.");
});
await once(callback.listen(0, "127.0.0.1"), "listening");
const redirectUrl = `http://127.0.0.1:${callback.address().port}/callback`;

const saved = {};
const authProvider = {
  redirectUrl,
  clientMetadataUrl: options.document,
  clientMetadata: {
    client_name: `TypeScript SDK ${options.sdk}`,
    redirect_uris: [redirectUrl],
    grant_types: ["authorization_code", "refresh_token"],
    token_endpoint_auth_method: "none",
  },
  clientInformation: () => saved.client,
  saveClientInformation: (client) => void (saved.client = client),
  tokens: () => saved.tokens,
  saveTokens: (tokens) => void (saved.tokens = tokens),
  codeVerifier: () => saved.verifier,
  saveCodeVerifier: (verifier) => void (saved.verifier = verifier),
  discoveryState: () => saved.discovery,
  saveDiscoveryState: (discovery) => void (saved.discovery = discovery),
  redirectToAuthorization: (url) => console.log(`visit ${url}`),
};

const newClient = () => new Client({ name: "e2e", version: "1" });
const newTransport = () => new StreamableHTTPClientTransport(new URL(options.url), { authProvider });

const challenged = newTransport();
try {
  await newClient().connect(challenged);
  throw new Error("the gateway asked for no token");
} catch (error) {
  if (!(error instanceof UnauthorizedError)) throw error;
}
await finish(challenged, await answer.promise);

const client = newClient();
await client.connect(newTransport());
const call = (name) =>
  client.callTool({ name, arguments: {} }).then(
    () => "allowed",
    (error) => error.data?.reason ?? error.message,
  );

const report = {};
for (const name of ["get_issue", "create_issue", "delete_repo"]) {
  report[name] = await call(name);
}

// The SDK refreshes when its access token is refused.
const { refresh_token: before } = saved.tokens;
saved.tokens = { ...saved.tokens, access_token: "spoiled" };
report.list_issues = await call("list_issues");
report.refresh = saved.tokens.refresh_token === before ? "kept" : "rotated";

await client.close();
callback.close();
callback.closeAllConnections();
console.log(`report ${JSON.stringify(report)}`);
