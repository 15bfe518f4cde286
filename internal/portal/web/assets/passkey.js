// Has the browser create or use a passkey, and sends its answer with the form.
"use strict";

{
  const form = document.querySelector("form[data-passkey]");
  const problem = form.querySelector("[role=alert]");
  const messages = {
    InvalidStateError: "This device already holds one of your passkeys.",
    NotAllowedError: "No passkey was used. Press Continue to try again, or go back.",
  };
  let busy = false;

  const ask = () => {
    const options = JSON.parse(form.dataset.options);
    return form.dataset.passkey === "create"
      ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options) })
      : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options) });
  };

  const run = async () => {
    if (busy) return;
    busy = problem.hidden = true;
    try {
      form.elements.credential.value = JSON.stringify(await ask());
      form.submit();
    } catch (error) {
      problem.textContent = messages[error.name] ?? "This browser could not use a passkey. Update it, or go back and choose another way.";
      busy = problem.hidden = false;
    }
  };

  // The button is for another try, and for browsers that want a click first.
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
  run();
}
