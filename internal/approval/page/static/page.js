// An AAEP subscriber over SSE and POST. What it receives reaches the document
// only as text.

/**
 * @typedef {object} Prompt
 * @property {string} id
 * @property {string} caller
 * @property {string} [subject]
 * @property {string[]} [delegated_by]
 * @property {string} method
 * @property {string} path
 * @property {{name: string, value: string}[]} [fields]
 * @property {string} [warning]
 * @property {number} body_size
 * @property {string} body_sha256
 * @property {string} expires
 *
 * @typedef {object} AAEPEvent
 * @property {string} type
 * @property {string} session_id
 * @property {string} timestamp
 * @property {string} summary_normal
 * @property {string} [summary_detailed]
 * @property {string} [to_state]
 *
 * @typedef {AAEPEvent & {action: string, reply_token: string, extra_context: Prompt}} Confirmation
 * @typedef {{card: HTMLElement, request: Prompt, warned: boolean}} Waiting
 */

const MAX_ACTIVITY = 50;
const RETRY_MS = 2000;
const SOON_SECONDS = 15;
/** After the list moves, a click may land on a request that nobody has read. */
const SETTLE_MS = 700;

/** @type {Map<string, Waiting>} by session ID */
const waiting = new Map();
let subscriptionID = "";
let isApprover = false;
let movedAt = Number.NEGATIVE_INFINITY;

/**
 * @param {string} selector
 * @param {ParentNode} [root]
 */
function find(selector, root = document) {
  const element = root.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`the page has no ${selector}`);
  return element;
}

/**
 * @param {string} tag
 * @param {string} text
 */
function make(tag, text) {
  const element = document.createElement(tag);
  element.textContent = text;
  return element;
}

/**
 * Sets text only if it differs, so that a screen reader does not repeat it.
 * @param {HTMLElement} element
 * @param {string} text
 */
function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {Record<string, unknown>} message */
function post(message) {
  return fetch("messages", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(message),
  });
}

async function connect() {
  const response = await post({
    type: "subscription.request",
    aaep_version: "1.0.0",
    subscriber_id: "aitp-peer-page",
    capabilities: { supports_confirmation_reply: true },
  });
  const answer = await response.json();
  if (!response.ok) {
    say(find("#connection"), `Refused: ${answer.reason_message ?? answer.error.message}`);
    return;
  }
  subscriptionID = answer.subscription_id;
  isApprover = answer.honored_capabilities.supports_confirmation_reply;

  const stream = new EventSource(`events?subscription_id=${subscriptionID}`);
  stream.addEventListener("aaep.event", (message) => handle(JSON.parse(message.data)));
  stream.onopen = () => say(find("#connection"), isApprover ? "Connected as an approver" : "Connected, read-only");
  stream.onerror = () => {
    stream.close();
    reconnect();
  };
}

/** A new subscription is sent whatever still waits. */
function reconnect() {
  say(find("#connection"), "Disconnected. Trying again…");
  for (const session of waiting.keys()) remove(session);
  setTimeout(() => connect().catch(reconnect), RETRY_MS);
}

/** @param {AAEPEvent} event */
function handle(event) {
  switch (event.type) {
    case "aaep:agent.session.started":
      log(event, isApprover ? event.summary_normal : (event.summary_detailed ?? event.summary_normal));
      break;
    case "aaep:agent.awaiting.confirmation":
      add(/** @type {Confirmation} */ (event));
      break;
    case "aaep:agent.state.changed":
      if (event.to_state === "awaiting_input") break;
      remove(event.session_id);
      log(event, event.summary_normal);
      break;
    case "aaep:agent.session.cancelled":
    case "aaep:agent.session.completed":
    case "aaep:agent.session.errored":
      remove(event.session_id);
      log(event, event.summary_normal);
      break;
  }
}

/**
 * @param {AAEPEvent} event
 * @param {string} text
 */
function log(event, text) {
  const item = make("li", text);
  item.prepend(make("time", new Date(event.timestamp).toLocaleTimeString()), " ");
  const list = find("#activity");
  list.prepend(item);
  list.children[MAX_ACTIVITY]?.remove();
}

/** @param {Confirmation} event */
function add(event) {
  if (waiting.has(event.session_id)) return;
  const request = event.extra_context;
  const template = /** @type {HTMLTemplateElement} */ (find("#request"));
  const card = find("article", document.importNode(template.content, true));

  const heading = find("h3", card);
  heading.textContent = event.action;
  heading.id = `request-${request.id}`;
  card.setAttribute("aria-labelledby", heading.id);
  for (const { name, value } of request.fields ?? []) describe(find(".fields", card), name, value);
  find(".warning", card).textContent = request.warning ?? "";

  const facts = find(".facts", card);
  describe(facts, "Request", `${request.id}  ${request.method} ${request.path}`);
  describe(facts, "Caller", request.caller);
  if (request.subject) describe(facts, "Subject", request.subject);
  for (const delegator of request.delegated_by ?? []) describe(facts, "Delegated by", delegator);
  describe(facts, "Body", `${request.body_size} bytes`);
  describe(facts, "SHA-256", request.body_sha256);

  for (const button of card.querySelectorAll("button")) {
    const decision = button.classList.contains("approve") ? "accept" : "reject";
    button.setAttribute("aria-label", `${button.textContent} request ${request.id}`);
    button.setAttribute("aria-describedby", heading.id);
    button.onclick = (click) => decide(card, event.reply_token, decision, click);
  }

  if (waiting.size === 0) movedAt = performance.now();
  waiting.set(event.session_id, { card, request, warned: false });
  find("#requests").append(card);
  say(find("#announcer"), `Request ${request.id} needs a decision: ${event.action}.`);
  refresh();
}

/**
 * @param {HTMLElement} list
 * @param {string} name
 * @param {string} value
 */
function describe(list, name, value) {
  list.append(make("dt", name), make("dd", value));
}

/** @param {string} session */
function remove(session) {
  const card = waiting.get(session)?.card;
  if (!card) return;
  // Focus goes to the heading, never to the next request's buttons.
  if (card.contains(document.activeElement)) find("#waiting").focus();
  card.remove();
  waiting.delete(session);
  movedAt = performance.now();
  refresh();
}

/**
 * @param {HTMLElement} card
 * @param {string} token
 * @param {"accept" | "reject"} decision
 * @param {MouseEvent} click
 */
async function decide(card, token, decision, click) {
  const problem = find(".problem", card);
  const byPointer = click.detail > 0;
  if (byPointer && performance.now() - movedAt < SETTLE_MS) {
    say(problem, "The list just moved. Check the request, then press again.");
    return;
  }
  const response = await post({
    type: "confirmation.reply",
    subscription_id: subscriptionID,
    reply_token: token,
    decision,
    timestamp: new Date().toISOString(),
  }).catch(() => undefined);
  if (!response?.ok) say(problem, "Your answer was not taken. The request may have expired.");
}

/** Brings the count and the clocks up to date. */
function refresh() {
  document.title = waiting.size > 0 ? `(${waiting.size}) Approvals` : "Approvals";
  find("#empty").hidden = waiting.size > 0;
  for (const entry of waiting.values()) {
    const seconds = Math.max(0, Math.ceil((Date.parse(entry.request.expires) - Date.now()) / 1000));
    const time = find(".time", entry.card);
    say(time, seconds < 120 ? `${seconds} s left` : `${Math.floor(seconds / 60)} min left`);
    if (seconds <= SOON_SECONDS && !entry.warned) {
      entry.warned = true;
      time.classList.add("soon");
      find("#announcer").append(` Request ${entry.request.id} is rejected in ${seconds} seconds.`);
    }
  }
}

// Leaving rejects whatever no other approver can see.
addEventListener("beforeunload", (event) => {
  if (waiting.size > 0) event.preventDefault();
});
setInterval(refresh, 500);
connect().catch(reconnect);
