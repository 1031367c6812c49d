"""What tools/main_line.py counts, on a page small enough to count by eye."""

from tools.main_line import measure, report
from tools.source.book import Book

PAGE = """\
---
kernelspec: {name: python3}
---

# Two words

One *two* $x + y$, {eval}`f"{a + b:.2f}"` and
{prf:ref}`thm-far`.

```{code-cell} python
print("not counted")
```

```{code-cell} python
---
tags: [hide-input]
mystnb:
  figure:
    name: fig-a
    caption: >
      A caption $z$.
  image:
    alt: Not counted.
---
plt.show()
```

:::{prf:theorem} Title
:label: thm-near

It holds.

$$
a = b
$$ (eq-near)
:::

:::{admonition} Proof
:class: proof dropdown

Not counted $q$.

$$
c = d
$$
:::

```{code-cell} python
:tags: [hide-input]

Explorer(draw)
```

:::{self-check}
:label: check-a

Which $w$?

- [ ] This $u$.

  Not counted $v$.
- [x] That.

  Nor this, nor {eq}`eq-near`.
:::

## Summary

Not counted. See [the rest](#sec-further) and [the exercises](#sec-exercises).

(sec-further)=
## Going further

:::{prf:theorem}
:label: thm-far

By {prf:ref}`thm-far`.
:::

(sec-exercises)=
## Exercises
"""


def test_only_what_a_reader_must_read_is_counted():
    assert measure(PAGE) == {
        "words": 2 + 5 + 2 + 3 + 3,
        "inline formulas": 4,
        "displayed": 1,
        "pictures": 2,
        "self-checks": 1,
        "words before a picture": 7,
    }


def test_references_into_any_going_further_are_listed(tmp_path):
    (tmp_path / "chapters").mkdir()
    (tmp_path / "chapters/a.md").write_text(PAGE, encoding="utf-8")
    (tmp_path / "chapters/b.md").write_text("# B\n\n{prf:ref}`thm-far` {eq}`eq-near`\n", encoding="utf-8")
    summary = PAGE.splitlines().index("## Summary") + 1
    assert list(report(Book(tmp_path, "", {"a": 1, "b": 2}, {}, {}), ["a", "b"]))[3:] == [
        'chapters/a.md:8: thm-far is in "Going further" of a',
        f'chapters/a.md:{summary + 2}: sec-further is in "Going further" of a',
        'chapters/b.md:3: thm-far is in "Going further" of a',
    ]
