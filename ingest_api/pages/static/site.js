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
    } else if (fresh.innerHTML !== live.innerHTML && !live.querySelector(":focus-visible")) {
      live.replaceWith(fresh);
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
  addEventListener("submit", (event) => {
    const question = event.target.dataset.confirm;
    if (question && !confirm(question)) event.preventDefault();

    // A file that holds no time is dated by when it was last changed, as on the command line.
    const { files, changed } = event.target.elements;
    if (files && changed) {
      const times = [...files.files].map((file) => [file.name, Math.floor(file.lastModified / 1000)]);
      changed.value = JSON.stringify(Object.fromEntries(times));
    }
  });
})();
