// Fetches this page again each second and swaps in its live parts, without taking the keyboard's focus or a selection away.
async function refresh() {
  let live = true;
  try {
    const response = await fetch(location.href, {signal: AbortSignal.timeout(10000)});
    const page = new DOMParser().parseFromString((await response.text()).replace(/<style>[^]*?<\/style>/, ""), "text/html");
    for (const part of document.querySelectorAll("[data-live]")) {
      const next = page.getElementById(part.id), focused = document.activeElement.id;
      if (next && next.innerHTML !== part.innerHTML && getSelection().isCollapsed) {
        part.replaceChildren(...next.childNodes);
        document.getElementById(focused)?.focus({preventScroll: true});
      }
    }
    live = page.querySelector("main[data-live]") !== null || !getSelection().isCollapsed;
    document.getElementById("away").hidden = true;
  } catch {
    document.getElementById("away").hidden = false;
  }
  if (live) setTimeout(refresh, 1000);
}
setTimeout(refresh, 300);
