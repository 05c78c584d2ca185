// What every report can do: switch between sheets of pictures, and enlarge one.
for (const sheets of document.querySelectorAll(".sheets")) {
  const tabs = [...sheets.parentElement.querySelectorAll(".tabs button")];
  const choose = (chosen) =>
    tabs.forEach((tab, index) => {
      tab.setAttribute("aria-pressed", index === chosen);
      sheets.children[index].hidden = index !== chosen;
    });
  tabs.forEach((tab, index) => tab.addEventListener("click", () => choose(index)));
  choose(0);
}
for (const still of document.querySelectorAll(".still")) {
  still.addEventListener("click", () => still.classList.toggle("large"));
}
addEventListener("keydown", (event) => {
  if (event.key === "Escape") document.querySelector(".still.large")?.classList.remove("large");
});
