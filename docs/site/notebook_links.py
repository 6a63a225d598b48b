"""A Sphinx extension by which a link names a heading as Jupyter does: 04_hopf.ipynb#The-two-published-cases."""

import re
from typing import Any

from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform


def _letters(anchor: str) -> str:
    """What Jupyter's anchor and MyST's have in common. MyST drops capitals, punctuation and mathematics."""
    return re.sub(r"\$.*?\$|\W", "", anchor).lower()


class JupyterAnchors(SphinxPostTransform):
    default_priority = 5  # before MyST resolves links, and warns of any that still leads nowhere

    def run(self, **_: Any) -> None:
        for link in self.document.findall(pending_xref):
            if anchor := link.get("reftargetid"):
                slugs = self.env.metadata.get(link["reftarget"], {}).get("myst_slugs", {})
                if anchor not in slugs:
                    link["reftargetid"] = next((slug for slug in slugs if _letters(slug) == _letters(anchor)), anchor)


def setup(app: Sphinx) -> None:
    app.add_post_transform(JupyterAnchors)
