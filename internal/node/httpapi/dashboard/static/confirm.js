// Asks before something is done that cannot be undone.

import { byId, say } from "./dom.js";

const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));

/** @type {((yes: boolean) => void) | undefined} */
let answer;

/**
 * Shows a question and what it is about, and reports whether the answer was the verb.
 * @type {(verb: string, question: string, subject: string) => Promise<boolean>}
 */
export function confirmed(verb, question, subject) {
  if (dialog.open) return Promise.resolve(false); // One answer must not serve two questions.
  say("confirm-question", question);
  say("confirm-subject", subject);
  say("confirm-yes", verb);
  answer?.(false);
  dialog.showModal();
  return new Promise((resolve) => {
    answer = resolve;
  });
}

/** @type {(yes: boolean) => void} */
function close(yes) {
  dialog.close();
  answer?.(yes);
}

byId("confirm-yes").addEventListener("click", () => close(true));
byId("confirm-no").addEventListener("click", () => close(false));
addEventListener("hashchange", () => close(false));
// This is for Escape. The event comes late, so the next question may be open by then.
dialog.addEventListener("close", () => dialog.open || close(false));
