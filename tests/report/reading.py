"""Read back what a page shows."""

import base64
import html.parser

from tests.report.plots.reading import texts


class Page(html.parser.HTMLParser):
    """A page's tags, addresses and pieces of text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += [data.strip()] if data.strip() else []

    def after(self, text, count=1):
        start = self.text.index(text) + 1
        return self.text[start : start + count]

    def pictures(self):
        images = [each.partition(",")[2] for each in self.addresses if each.startswith("data:")]
        return [texts(base64.b64decode(each)) for each in images]
