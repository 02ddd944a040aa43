// The live page's form. Its first row sets the scenario, and its second edits what is chosen.
// It stays in place while the viewer is opened again, so typing in it is never disturbed.
import { byId, html } from "./dom.js";
import { host } from "./host.js";

const MOST_BIT_BUTTONS = 4;
/** What the boxes show, as Python last sent it. */
let form;
let shownChoice;

export function button(id, text, action, attributes = {}) {
  const element = html("button", { id, type: "button", ...attributes }, text);
  element.addEventListener("click", action);
  return element;
}

/** A labelled box or menu. `toEdit` makes an edit of what was put in it. */
function field(name, control, toEdit) {
  control.addEventListener("change", () => {
    const value = control.type === "checkbox" ? control.checked : control.value.trim();
    host.edit([toEdit(value)]);
  });
  return html("label", {}, html("span", {}, name), control);
}

const box = (id, value, attributes = {}) =>
  html("input", { id, value, size: Math.max(3, value.length), autocomplete: "off", ...attributes });

function menu(id, entries, chosen) {
  const options = entries.map(([value, text]) => html("option", { value }, text));
  return Object.assign(html("select", { id }, ...options), { value: chosen });
}

/** Replace a row's controls. The one that has the focus keeps it, and any half-typed text. */
function refill(row, controls) {
  const old = row.contains(document.activeElement) ? document.activeElement : undefined;
  const isTyping = old?.dataset.typing && old.value;
  row.replaceChildren(...controls);
  const same = old && (byId(old.id) ?? byId("edit-choice"));
  same?.focus({ preventScroll: true });
  if (!isTyping || same.id !== old.id) return;
  same.select();
  document.execCommand("insertText", false, isTyping); // unlike `value`, this still counts as a change
}

function settingFields() {
  const { protocols, protocol, parameters, settings } = form;
  const setting = (key, attributes) =>
    field(key, box(`set-${key}`, settings[key], attributes), (value) => ({
      kind: "set",
      [key]: key === "budget" && !value ? null : value,
    }));
  const code = Object.assign(html("input", { id: "set-reliable", type: "checkbox" }), {
    checked: form.reliable,
  });
  const names = protocols.map((name) => [name, name.split(":").at(-1)]);
  return [
    field("protocol", menu("set-protocol", names, protocol), (name) => ({
      kind: "protocol",
      name,
    })),
    ...parameters.map(({ name, value, words, placeholder }) =>
      field(
        name,
        box(`parameter-${name}`, value, {
          placeholder,
          title: words.length ? `or ${words.join(", ")}` : "",
        }),
        (given) => ({ kind: "parameter", name, value: given }),
      ),
    ),
    setting("loss", { title: "The chance that each frame is lost, from 0 to 1" }),
    setting("budget", { placeholder: form.frameBits, title: "The bits that a link may carry" }),
    setting("seed"),
    setting("rounds"),
    field("erasure code", code, (reliable) => ({ kind: "set", reliable })),
  ];
}

/** The edits of a link's frame in this round: to lose it, to flip a bit, or to undo those. */
function frameControls(link, { round, snapshot }) {
  const [source, target] = host.run.links[link].map((node) => host.run.labels[node]);
  const fate = (kind, bit) => () => host.edit([{ kind, source, target, round, bit: bit?.() }]);
  const frame = snapshot.kinds[snapshot.frames[link]];
  if (!frame) return [html("span", { class: "quiet" }, "no frame in this round; go to another")];
  const place = box("edit-bit", "0", { "aria-label": "Which bit, from 0" });
  const flips =
    frame.size > MOST_BIT_BUTTONS
      ? [
          button(
            "edit-flip",
            "Flip bit",
            fate("flip", () => place.value),
          ),
          place,
        ]
      : Array.from({ length: frame.size }, (_, i) =>
          button(
            `edit-flip-${i}`,
            `Flip ${form.bitNames[i] ?? `bit ${i}`}`,
            fate("flip", () => i),
          ),
        );
  const isScripted = form.faults.some(([s, t, k]) => s === source && t === target && k === round);
  const mend = isScripted ? [button("edit-mend", "Let it arrive intact", fate("mend"))] : [];
  if (frame.fate !== "delivered" && frame.fate !== "corrupted") return mend;
  return [button("edit-lose", "Lose this frame", fate("lose")), ...flips, ...mend];
}

function linkControls(link, view) {
  const [source, target] = host.run.links[link].map((node) => host.run.labels[node]);
  const remove = () => host.edit([{ kind: "remove_link", source, target }]);
  return [...frameControls(link, view), button("edit-remove", "Delete link", remove)];
}

function nodeControls(index, { round, snapshot }, addNode) {
  const { labels, links } = host.run;
  const node = labels[index];
  const isNew = (other) => other !== index && !links.some(([s, t]) => s === index && t === other);
  const others = labels.flatMap((label, other) => (isNew(other) ? [[label, label]] : []));
  const target = menu("edit-target", others, others[0]?.[0]);
  target.ariaLabel = "The node to link to";
  const link = () => host.edit([{ kind: "add_link", source: node, target: target.value }]);
  const isSilent = form.silent.includes(node);
  const mute = () => host.edit([{ kind: isSilent ? "unsilence" : "silence", node, round }]);
  const isDown = snapshot.down?.includes(index);
  const power = () => host.edit([{ kind: isDown ? "restart" : "switch_off", node, round }]);
  const value = form.values && box("edit-value", String(Number(form.values[index].toPrecision(6))));
  return [
    ...(value ? [field("value", value, (given) => ({ kind: "value", node, value: given }))] : []),
    ...(others.length ? [button("edit-link", "Add link to", link), target] : []),
    button("edit-silence", isSilent ? "Let it be heard" : "Silence from now", mute),
    button("edit-power", isDown ? "Restart now" : "Switch off", power),
    button("edit-add", "Add neighbour", () => addNode(index)),
    button("edit-remove", "Remove", () => host.edit([{ kind: "remove_node", node }])),
  ];
}

/** Offer the edits that suit the viewer's round and choice. */
export function paintChoice(view, addNode) {
  const { node, link } = view.chosen;
  const key = node !== undefined ? `node ${node}` : link !== undefined ? `link ${link}` : "";
  const wanted = key && `${key} in ${view.round}`;
  if (wanted === shownChoice) return;
  shownChoice = wanted;
  const { labels, links } = host.run;
  const entries = [
    ["", "Choose…"],
    ...labels.map((label, i) => [`node ${i}`, `node ${label}`]),
    ...links.map((ends, i) => [`link ${i}`, `link ${ends.map((end) => labels[end]).join(" → ")}`]),
  ];
  const choice = menu("edit-choice", entries, key);
  choice.ariaLabel = "The node or link to edit";
  choice.addEventListener("change", () => {
    const [kind, index] = choice.value.split(" ");
    host.viewer.choose(kind ? { [kind]: Number(index) } : {});
  });
  const hint =
    "Click a node or a frame. Drag a node onto another to link them, or away to move it.";
  let controls = [html("span", { class: "quiet hint" }, hint)];
  if (node !== undefined) controls = nodeControls(node, view, addNode);
  if (link !== undefined) controls = linkControls(link, view);
  refill(byId("choice-row"), [choice, ...controls]);
}

/** Show the scenario's settings. Without new ones, put back those that were last sent. */
export function paintForm(sent = form) {
  form = sent;
  shownChoice = undefined;
  if (form) refill(byId("settings-row"), settingFields());
}

/** Make the form. `commands` are the buttons that act on the whole scenario. */
export function buildEditor(commands) {
  const editor = html(
    "form",
    { id: "editor", "aria-label": "Edit the scenario" },
    html("div", { id: "settings-row" }),
    html("div", { id: "choice-row" }),
    html("div", { id: "command-row" }, ...commands),
  );
  // While rounds are played the buttons are made anew, and one would be gone before its click.
  editor.addEventListener("pointerdown", () => {
    if (host.viewer?.view.phase !== undefined) host.viewer.pauseAt(host.viewer.view.round);
  });
  editor.addEventListener("submit", (event) => event.preventDefault());
  editor.addEventListener("input", ({ target }) => {
    if (target.type === "text") target.dataset.typing = "yes";
  });
  editor.addEventListener("change", ({ target }) => delete target.dataset.typing, true);
  editor.addEventListener("keydown", ({ key, target }) => key === "Escape" && target.blur());
  document.querySelector("main").before(editor);
}
