import { type Client, createClient } from "anyws/client";
import { WebSocketSSE } from "anyws/websocket/sse";
import type { chat } from "./events.ts";

const MAX_LINES = 500;

const settings = document.forms.namedItem("settings")!;
const composer = document.forms.namedItem("composer")!;
const log = document.querySelector("ol")!;
const status = document.querySelector("output")!;
const field = (form: HTMLFormElement, name: string) =>
  form.elements.namedItem(name) as HTMLInputElement;

let client: Client<typeof chat.definitions>;

// Users' text only ever goes in as text nodes.
function addLine(kind: string, text: string, name?: string): void {
  const line = Object.assign(document.createElement("li"), { className: kind });
  if (name) line.append(Object.assign(document.createElement("b"), { textContent: name }));
  line.append(text);
  log.append(line);
  if (log.children.length > MAX_LINES) log.firstElementChild!.remove();
  log.scrollTop = log.scrollHeight;
}

function showState(): void {
  const { status: state, attempt, nextRetryAt } = client.getState();
  const wait = nextRetryAt
    ? ` in ${Math.max(0, Math.ceil((nextRetryAt - Date.now()) / 1000))} s`
    : "";
  const labels = {
    connecting: "Connecting",
    open: "Connected",
    closed: "Disconnected",
    reconnecting: `Reconnecting${wait}, attempt ${attempt}`,
  };
  status.dataset.status = state;
  if (status.value !== labels[state]) status.value = labels[state];
}

function join(): void {
  const query = new URLSearchParams(
    ["name", "room", "transport"].map((name) => [name, field(settings, name).value]),
  );
  const isSse = query.get("transport") === "sse";
  history.replaceState(null, "", `?${query}`);
  log.replaceChildren();
  client?.close();
  client = createClient<typeof chat>(`ws://${location.host}/${isSse ? "sse" : "ws"}?${query}`, {
    WebSocket: isSse ? WebSocketSSE : undefined,
    reconnect: { maxDelay: 5000 },
  });
  client.subscribe(showState);
  client.on("notice", ({ text }) => addLine("notice", text));
  client.on("said", ({ name, text, isOwn }) => addLine(isOwn ? "own" : "other", text, name));
  showState();
}

const given = new URLSearchParams(location.search);
field(settings, "name").value =
  given.get("name") ?? `guest-${Math.floor(Math.random() * 900) + 100}`;
field(settings, "room").value = given.get("room") ?? "lobby";
field(settings, "transport").value = given.get("transport") === "sse" ? "sse" : "ws";
settings.addEventListener("change", join);
settings.addEventListener("submit", (event) => event.preventDefault());

composer.addEventListener("submit", (event) => {
  event.preventDefault();
  const text = field(composer, "text").value.trim();
  composer.reset();
  if (!text) return;
  client.request("say", { text }, { timeout: 60_000 }).catch((error: Error) => {
    addLine("notice", `"${text}" may not have been sent: ${error.message}`);
  });
});

join();
setInterval(showState, 500);
