// What every report can do: switch between sheets of pictures, and enlarge one.
function showSheet(tabs, sheets, chosen) {
  for (const [index, tab] of tabs.entries()) {
    tab.setAttribute("aria-pressed", index === chosen);
    sheets.children[index].hidden = index !== chosen;
  }
}

for (const sheets of document.querySelectorAll(".sheets")) {
  const tabs = [...sheets.parentElement.querySelectorAll(".tabs button")];
  for (const [index, tab] of tabs.entries()) {
    tab.addEventListener("click", () => showSheet(tabs, sheets, index));
  }
  showSheet(tabs, sheets, 0);
}

for (const still of document.querySelectorAll(".still")) {
  still.addEventListener("click", () => still.classList.toggle("large"));
}

addEventListener("keydown", (event) => {
  if (event.key === "Escape") document.querySelector(".still.large")?.classList.remove("large");
});
