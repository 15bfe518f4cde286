// Takes the official A2A SDK's client through the life of a task, in revisions 1.0
// and 0.3, and prints what it saw in each.
//
//   TOKEN=... node a2a-client.mjs URL
import { SendMessageRequest, taskStateToJSON } from "@a2a-js/sdk";
import { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory } from "@a2a-js/sdk/client";

const url = process.argv[2];
const legacyCompat = { enabled: true };

function fetchImpl(to, init = {}) {
  return fetch(to, { ...init, headers: { ...init.headers, Authorization: `Bearer ${process.env.TOKEN}` } });
}

function say(text, configuration) {
  return SendMessageRequest.fromJSON({ message: { messageId: crypto.randomUUID(), role: "ROLE_USER", parts: [{ text }] }, configuration });
}

async function run(client) {
  const seen = { stream: [], subscription: [] };
  const { id } = await client.sendMessage(say("hello"));
  seen.answer = (await client.getTask({ id })).artifacts[0].parts[0].content.value;
  for await (const event of client.sendMessageStream(say("again"))) seen.stream.push(event.payload.$case);

  const slow = await client.sendMessage(say("wait", { returnImmediately: true }));
  for await (const event of client.resubscribeTask({ id: slow.id })) {
    if (seen.subscription.push(taskStateToJSON(event.payload.value.status.state)) === 1) await client.cancelTask({ id: slow.id });
  }
  seen.unknownTask = await client.getTask({ id: "no-such-task" }).catch((error) => error.name);
  const push = { taskPushNotificationConfig: { url: "https://hooks.example.com/" } };
  seen.refusal = await client.sendMessage(say("hello", push)).catch((error) => error.data?.reason ?? error.message);
  return seen;
}

const transports = [new JsonRpcTransportFactory({ fetchImpl, legacyCompat })];
const cardResolver = new DefaultAgentCardResolver({ fetchImpl, legacyCompat });
const card = await cardResolver.resolve(url);
const onlyOld = { ...card, supportedInterfaces: card.supportedInterfaces.filter((i) => i.protocolVersion === "0.3") };
console.log(JSON.stringify({
  // This one has only the card that a stranger gets.
  "1.0": await run(await new ClientFactory({ transports }).createFromUrl(`${url}/`)),
  "0.3": await run(await new ClientFactory({ transports, cardResolver }).createFromAgentCard(onlyOld)),
}));
