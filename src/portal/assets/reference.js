// Starts Swagger UI on the API's document, with the developer's key.

/**
 * @typedef {{headers: Record<string, string>, loadSpec?: boolean}} Call
 * @typedef {{preauthorizeApiKey: (scheme: string, key: string) => void}} SwaggerUI
 */

const reference = /** @type {HTMLElement} */ (document.getElementById("reference"));
const { SwaggerUIBundle } = /** @type {{SwaggerUIBundle: (options: object) => SwaggerUI}} */ (
  /** @type {unknown} */ (window)
);

const dark = matchMedia("(prefers-color-scheme: dark)");
const followTheme = () => document.documentElement.classList.toggle("dark-mode", dark.matches);
dark.addEventListener("change", followTheme);
followTheme();

const ui = SwaggerUIBundle({
  domNode: reference,
  url: reference.dataset.document,
  tryItOutEnabled: true,
  validatorUrl: null,
  // Its colours have too little contrast.
  syntaxHighlight: false,
  /** @param {Call} call */
  requestInterceptor(call) {
    // The gateway lets this page read its answers only with this header.
    if (!call.loadSpec) {
      call.headers["Keygate-Console"] = "1";
    }
    return call;
  },
  onComplete() {
    if (reference.dataset.key) {
      ui.preauthorizeApiKey("subscriptionKey", reference.dataset.key);
    }
  },
});

// Swagger UI leaves these without a name for screen readers.
const NAMES = {
  "#servers": "Server",
  "textarea.body-param__text": "Request body",
  ".parameters-col_description select": "Value",
  ".copy-to-clipboard > button": "Copy",
};

new MutationObserver(() => {
  for (const [selector, name] of Object.entries(NAMES)) {
    for (const element of reference.querySelectorAll(`${selector}:not([aria-label])`)) {
      element.setAttribute("aria-label", name);
    }
  }
  for (const block of reference.querySelectorAll("pre:not([tabindex])")) {
    block.setAttribute("tabindex", "0");
  }
}).observe(reference, { childList: true, subtree: true });
