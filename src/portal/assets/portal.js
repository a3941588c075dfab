// Conveniences only: every page works without this.

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const text = /** @type {Element} */ (button.previousElementSibling);
    try {
      await navigator.clipboard.writeText(text.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      // The clipboard needs HTTPS or localhost.
      getSelection()?.selectAllChildren(text);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });
}

/**
 * Windows tools save UTF-16 with a byte-order mark.
 * @param {Uint8Array} bytes
 * @returns {string}
 */
function decode(bytes) {
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

for (const picker of /** @type {NodeListOf<HTMLInputElement>} */ (document.querySelectorAll("[data-fills]"))) {
  picker.addEventListener("change", async () => {
    const file = picker.files?.[0];
    const area = document.getElementById(picker.dataset.fills ?? "");
    if (file && area instanceof HTMLTextAreaElement) {
      area.value = decode(new Uint8Array(await file.arrayBuffer()));
    }
  });
}

// The menu starts folded, which only a narrow screen shows.
for (const button of /** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll(".menu"))) {
  button.hidden = false;
  button.ariaExpanded = "false";
  button.addEventListener("click", () => (button.ariaExpanded = String(button.ariaExpanded === "false")));
}

for (const picker of /** @type {NodeListOf<HTMLSelectElement>} */ (document.querySelectorAll("[data-takes-others]"))) {
  const other = new Option("Something else…", "");
  picker.add(other);
  picker.addEventListener("change", () => {
    if (other.selected) {
      const input = Object.assign(document.createElement("input"), { id: picker.id, name: picker.name });
      picker.replaceWith(input);
      input.focus();
    }
  });
}
