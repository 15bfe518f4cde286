// An agent built on the official A2A SDK, for revisions 1.0 and 0.3. It prints its
// origin, and runs until its input ends. GET /received takes the calls that it has had.
//
// Told "wait", it works until the task is cancelled. Told "report", it answers with
// text, data and a file. It echoes anything else.
import { AgentCard, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from "@a2a-js/sdk";
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from "@a2a-js/sdk/server";
import { UserBuilder, agentCardHandler, jsonRpcHandler } from "@a2a-js/sdk/server/express";
import express from "express";
import { once } from "node:events";

const report = [
  { text: "Call 555-0100." },
  { data: { people: [{ name: "alice@example.com", salary: 4100 }, { name: "bob@example.com", salary: 4200 }] } },
  { raw: btoa("payroll"), filename: "payroll.csv" },
];

const waiting = new Map();
const executor = {
  async execute({ taskId, contextId, userMessage }, bus) {
    const text = userMessage.parts[0].content.value;
    const setState = (state) => bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ taskId, contextId, status: { state } })));
    bus.publish(AgentEvent.task(Task.fromJSON({ id: taskId, contextId, status: { state: "TASK_STATE_WORKING" } })));
    if (text === "wait") {
      await new Promise((resolve) => waiting.set(taskId, () => resolve(setState("TASK_STATE_CANCELED"))));
      return;
    }
    const artifact = { artifactId: "answer", parts: text === "report" ? report : [{ text: `echo: ${text}` }] };
    bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ taskId, contextId, artifact })));
    setState("TASK_STATE_COMPLETED");
  },
  async cancelTask(taskId) {
    waiting.get(taskId)();
  },
};

const app = express();
const server = app.listen(0, "127.0.0.1");
await once(server, "listening");
const origin = `http://127.0.0.1:${server.address().port}`;

const card = AgentCard.fromJSON({
  name: "Echo",
  description: "Says it back.",
  version: "1.0.0",
  supportedInterfaces: [
    { url: `${origin}/rest`, protocolBinding: "HTTP+JSON", protocolVersion: "1.0" },
    { url: `${origin}/rpc`, protocolBinding: "JSONRPC", protocolVersion: "1.0" },
    { url: `${origin}/rpc`, protocolBinding: "JSONRPC", protocolVersion: "0.3" },
  ],
  capabilities: { streaming: true, pushNotifications: true, extendedAgentCard: true },
  securitySchemes: { "peer-key": { apiKeySecurityScheme: { location: "header", name: "X-Key" } } },
  defaultInputModes: ["text/plain"],
  defaultOutputModes: ["text/plain"],
  skills: [{ id: "echo", name: "Echo", description: "Says it back.", tags: ["echo"], securityRequirements: [{ schemes: { "peer-key": { list: [] } } }] }],
});
const sendsNothing = { send: async () => {} };
const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), executor, undefined, undefined, sendsNothing, async () => ({ ...card, name: "Echo, in full" }));
const legacyCompat = { enabled: true };

const received = [];
const record = (req, _, next) => {
  received.push({ method: req.body?.method, headers: req.headers, body: JSON.stringify(req.body) });
  next();
};
app.get("/received", (_, res) => res.json(received.splice(0)));
app.use("/.well-known/agent-card.json", agentCardHandler({ agentCardProvider: requestHandler, legacyCompat }));
app.post("/rpc", express.json(), record);
app.use("/rpc", jsonRpcHandler({ requestHandler, userBuilder: UserBuilder.noAuthentication, legacyCompat }));

console.log(origin);
process.stdin.on("end", () => process.exit()).resume();
