// Keeps the #live part of a page fresh, and says so when it cannot. Every page works without this.
"use strict";

(() => {
  const stale = document.getElementById("stale");
  let updatedAt = new Date();

  async function refresh(live) {
    const answer = await fetch(location.href, {
      headers: { Accept: "text/html" },
      signal: AbortSignal.timeout(20000),
    });
    if (!answer.ok) throw new Error(answer.statusText);

    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById("live");
    if (!fresh) {
      location.reload(); // the wait is over, or the sign-in has run out
    } else if (!fresh.isEqualNode(live) && !live.querySelector(":focus-visible")) {
      const scrolled = [...live.querySelectorAll(".scroll")].map((table) => table.scrollLeft);
      live.replaceWith(fresh);
      fresh.querySelectorAll(".scroll").forEach((table, place) => (table.scrollLeft = scrolled[place] ?? 0));
    }
  }

  function keepFresh() {
    const live = document.getElementById("live");
    if (!live) return;

    setTimeout(async () => {
      try {
        if (!document.hidden) {
          await refresh(live);
          updatedAt = new Date();
          stale.hidden = true;
        }
      } catch {
        stale.textContent = `Beatfold does not answer. This page is from ${updatedAt.toLocaleString()}.`;
        stale.hidden = false;
      }
      keepFresh();
    }, 1000 * live.dataset.refreshS);
  }
  keepFresh();

  addEventListener("change", ({ target }) => "submit" in target.dataset && target.form.requestSubmit());

  // The server cuts off a body that is too large, and a browser then shows only that the connection broke.
  addEventListener("change", ({ target }) => {
    if (!target.dataset.maxBytes) return;
    const bytes = [...target.files].reduce((sum, file) => sum + file.size, 0);
    const advice = "This is too much for one upload. Choose fewer files, or use beatfold upload.";
    target.setCustomValidity(bytes > target.dataset.maxBytes ? advice : "");
    target.reportValidity();
  });

  // The review queue's keys. One that needs a reason opens its form, where Enter sends and Escape closes it.
  addEventListener("keydown", (event) => {
    const fold = event.target.closest?.(".reviewing details");
    if (event.key === "Escape" && fold) {
      fold.open = false;
      event.target.blur();
    }
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    if (event.target.matches?.("input, textarea, select")) return;

    const control = document.querySelector(`[data-key="${CSS.escape(event.key.toLowerCase())}"]`);
    if (!control) return;
    event.preventDefault();
    control.click();
    control.closest("details[open]")?.querySelector("input[type=text]").focus();
  });

  addEventListener("submit", (event) => {
    const form = event.target;
    if (form.ariaBusy || (form.dataset.confirm && !confirm(form.dataset.confirm))) {
      event.preventDefault();
      return;
    }

    // A double click must not add two events. The form comes back by itself if its page stays.
    if (form.method === "post") {
      form.ariaBusy = "true";
      setTimeout(() => (form.ariaBusy = null), 5000);
    }

    // A file that holds no time is dated by when it was last changed, as on the command line.
    const { files, changed } = form.elements;
    if (files && changed) {
      const times = [...files.files].map((file) => [file.name, Math.floor(file.lastModified / 1000)]);
      changed.value = JSON.stringify(Object.fromEntries(times));
    }
  });
})();
