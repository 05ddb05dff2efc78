"""What a user does with the web page, and reads off it."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.support.api import append

MARKUP = "<img src=x onerror=alert(1)> & \"#?%41' ψ"


def feed(*arguments, **options):
    """`append` from another thread, since Playwright has this one's event loop."""
    with ThreadPoolExecutor() as pool:
        pool.submit(append, *arguments, **options).result()


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def after_a_poll(page):
    """Returns once a whole round of requests has been made and drawn."""
    for _ in range(2):
        page.wait_for_event("request", lambda request: request.url.endswith("/readyz"))


def scale(plot, axis):
    """From pixels to values, by the numbers that a reader sees on an axis.

    The result takes a mark and its attribute, and its `of` takes pixels.
    """
    anchor, place = {"x": ("middle", "x"), "y": ("end", "y")}[axis]
    labels = plot.locator(f"g > text[text-anchor={anchor}]").all()
    values = [float(each.text_content().replace(",", "").replace("−", "-")) for each in labels]
    # A number's baseline is 4 pixels below its grid line.
    pixels = [float(each.get_attribute(place)) - 4 * (axis == "y") for each in labels]

    def of_mark(mark, attribute):
        return of_mark.of(float(plot.locator(mark).get_attribute(attribute)))

    of_mark.of = np.polynomial.Polynomial.fit(pixels, values, 1)
    return of_mark


def line_of(plot):
    """The values along a plot's line, from left to right, with where each lies from 0 to 1."""
    drawn = re.findall(r"[ML](\S+) ([-\d.]+)", plot.locator(".line").get_attribute("d"))
    x, y = np.array(drawn, float).T
    x /= float(plot.locator("svg").get_attribute("width"))
    shown = (x >= 0) & (x <= 1)
    return x[shown], scale(plot, "y").of(y[shown])


def overflowing(page):
    """The boxes whose content is wider than they are, each with what sticks out furthest."""
    return page.evaluate(
        """() => [...document.querySelectorAll("html, .card, dialog[open]")]
        .filter((box) => box.scrollWidth > box.clientWidth).map((box) => {
            const right = (each) => each.getBoundingClientRect().right;
            const [furthest] = [...box.querySelectorAll("*")].sort((a, b) => right(b) - right(a));
            return `${box.id || box.tagName}: ${furthest.outerHTML.slice(0, 200)}`;
        })"""
    )
