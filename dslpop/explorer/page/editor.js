// The text of the spec, with its diagnostics marked in it and listed beside it.
"use strict";

const TYPING_PAUSE = 350;

class Editor {
  constructor(send) {
    this.send = send;
    this.text = byId("text");
    this.known = ""; // the text that the server has, or is being sent
    this.isWaiting = false;
    this.text.oninput = () => {
      byId("marks").replaceChildren();
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.isWaiting || this.flush(), TYPING_PAUSE);
    };
    this.text.onscroll = () => byId("marks").scrollTo(this.text.scrollLeft, this.text.scrollTop);
    for (const [id, action] of [["save", "save"], ["put-values", "values"], ["reload", "reload"]]) {
      byId(id).onclick = () => {
        this.flush();
        send({ do: action });
      };
    }
    addEventListener("beforeunload", (event) => this.isUnsaved && event.preventDefault());
  }

  get isUnsaved() {
    return this.isEdited || this.text.value !== this.known;
  }

  flush() {
    if (this.text.value === this.known) return;
    this.isWaiting = true;
    this.send({ do: "edit", text: (this.known = this.text.value) });
  }

  show(spec) {
    // What is typed at this moment is not written over.
    if (!spec.isTyped && this.text.value === this.known && !this.isWaiting) this.text.value = this.known = spec.text;
    this.isWaiting &&= !spec.isTyped;
    this.isEdited = spec.isEdited;
    Object.assign(byId("save"), { hidden: !spec.canSave, textContent: `Save ${spec.name}` });
    byId("conflict").hidden = !spec.conflict;
    const letters = [...spec.text]; // the server counts letters, and JavaScript halves of some
    const offset = (at) => letters.slice(0, at).join("").length;
    byId("diagnostics").replaceChildren(...spec.diagnostics.map(({ text, severity, place }) =>
      element("button", { className: severity, onclick: () => {
        this.text.focus();
        if (place) this.text.setSelectionRange(...place.map(offset));
      } }, text)));
    if (spec.text === this.text.value) this.mark(letters, spec.diagnostics);
    else if (!this.isWaiting) this.flush();
  }

  mark(letters, diagnostics) {
    const parts = [];
    let done = 0;
    for (const { place, severity, text } of diagnostics.filter((one) => one.place).sort((a, b) => a.place[0] - b.place[0])) {
      if (place[0] < done) continue;
      const marked = letters.slice(...place).join("") || " ";
      parts.push(letters.slice(done, place[0]).join(""), element("mark", { className: severity, title: text }, marked));
      done = place[1];
    }
    byId("marks").replaceChildren(...parts, letters.slice(done).join(""), "\n\n");
    this.text.onscroll();
  }
}
