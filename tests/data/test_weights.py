import pytest

import hmoments_jax as hm


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nA,0.6\nB,0.4\n",
        "A,0.6\nB,0.4",
        "weight,asset\n0.6,A\n0.4,B\n",
        "```\nasset,weight\n,%\nA,60\nB,40\n```\n",
        ",0\nA,0.6\nB,0.4\n",
        '"","x"\n"A",0.6\n"B",0.4\n',
        "A,B\n0.6,0.4\n",
        ",A,B\n0,0.6,0.4\n",
        "date,A,B\n2024-01-31,60%,40%\n",
        "Asset,A,B,Total\nWeight,60%,40%,100%\n",
        "Fonds;Anteil\r\nA;0,6\r\nB;0,4\r\n",
        "A\t60 %\nB\t40 %\n",
        "asset,weight (%)\nA,60\nB,40\n",
        "My portfolio,,\n,,\n,Asset,Weight\n,A,60%\n,B,40%\n,Total,100%\n,,\nSource: me,,\n",
        "Ticker,Name,Shares,Weight\nA,Alpha,10,0.6\nB,Beta,20,0.4\nSource: my broker\n",
        "asset,weight\nA,0.6\nB,0.4\n".encode("utf-16"),
    ],
)
def test_weights_as_people_save_them(save, text):
    weights = hm.read_weights(save(text))
    assert list(weights.items()) == [("A", 0.6), ("B", 0.4)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10001,0.6\n10002,0.4\n", {"10001": 0.6, "10002": 0.4}),
        ("10001,1\n10002,0\n", {"10001": 1, "10002": 0}),
        ("10001,10002\n0.6,0.4\n", {"10001": 0.6, "10002": 0.4}),
        ("permno,weight\n10001,1\n", {"10001": 1}),
        ("Nestle\u0301,0.6\n10002.0,0.4\nC,0\n", {"Nestlé": 0.6, "10002": 0.4, "C": 0}),
        ("B,1\n", {"B": 1}),
        ("B\n1\n", {"B": 1}),
        ("NA,130%\nB,(30%)\nC,0\n", {"NA": 1.3, "B": -0.3, "C": 0}),
        ("Shell,0.7\nTotal,0.3\n", {"Shell": 0.7, "Total": 0.3}),
        ("Shell,0.5\nTotal,0.5\n", {"Shell": 0.5, "Total": 0.5}),
        ("A,0.2\nB,0.3\n", {"A": 0.2, "B": 0.3}),
    ],
)
def test_odd_names_and_weights(save, text, expected):
    assert hm.read_weights(save(text)).to_dict() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,0.5\nB,0.2\nA,0.3\n", "'A' has more than one weight"),
        ("A,B,A\n0.5,0.2,0.3\n", "'A' has more than one weight"),
        ("asset,weight\nA,\nB,1\n", "line 2 has '' for 'A'"),
        ("asset,weight\nA,1\nB,\n", "line 3 has '' for 'B'"),
        ("A,n/a\nB,1\nC,0\n", "line 1 has 'n/a' for 'A'"),
        ("A,0.5\nB,half\n", "line 2 has 'half' for 'B'"),
        ("A,60%\nB,0.4\n", "without the percent sign"),
        ("A,1500\nB,300\n", "add up to 1800"),
        ("A,0.5\n,0.5\n", "line 2 has no name"),
        ("0.5\n0.3\n0.2\n", "single column"),
        ("date,A,B\n2024-01-31,0.5,0.5\n2024-02-29,0.4,0.6\n", "no single column or row"),
        ("asset,weight\n", "no single column or row"),
        ("", "empty"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(ValueError, match=message):
        hm.read_weights(save(text))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Datum;Name;Symbol;Gewicht in %\n31.01.2024;Alpha;A;60\n31.01.2024;Beta;B;40\n", {}),
        ("As of,Fund,Holding,Weight\n2024-01-31,F,A,0.6\n2024-01-31,F,B,0.4\n", {}),
        (",Holding,Weight\n0,A,0.6\n1,B,0.4\n", {}),
        ("Weight,Sector,Ticker\n0.6,Banks,A\n0.4,Mines,B\n", {}),
        ("Titre,Quantité,Var. %,% du total\nA,60,1.5,60\nB,40,-2,40\nTotal,,,100\n", {}),
        ("Symbol,Value,Share\nA,$600,60%\nB,$400,40%\nAccount Total,$1000,--\n", {}),
        ("Ticker,Name,Weight\nA,Alpha,60\nB,Beta,40\n,Net assets,100\n", {}),
        ("date,ticker,weight\n2024-01-31,A,60\n2024-01-31,B,40\nTotal,,100\n", {}),
        ("Ticker,Weight (%)\nA,0.6\nB,0.4\n", {}),
        ("Ticker,Weight,Index weight\nA,0.6,0.5\nB,0.4,0.5\n", {"column": "weight"}),
        ("Name,Ticker,Weight\nA,X,0.6\nB,Y,0.4\n", {"asset_column": "Name"}),
        ("Ticker,Sector,Name,Weight\nX,C,A,0.6\nY,D,B,0.4\n", {"assets": ["A", "B", "C"]}),
        ("A,1500\nB,1000\nTotal,2500\n", {"normalize": True}),
        ('id,n,value\nA,1,"$1,200.00"\nB,2,$800\n', {"column": "value", "normalize": True}),
        ("id;value\nA;1.200\nB;800\n", {"decimal": ",", "normalize": True}),
    ],
)
def test_holdings_with_more_columns(save, text, options):
    assert list(hm.read_weights(save(text), **options).items()) == [("A", 0.6), ("B", 0.4)]


@pytest.mark.parametrize(
    "heading", ["Weight (%)", "% of assets", "weight_pct", "Anteil in Prozent"]
)
def test_a_heading_that_says_percent(save, heading):
    path = save(f"Ticker,{heading}\nA,4.5\nB,3\n")
    assert hm.read_weights(path).tolist() == [0.045, 0.03]
    assert hm.read_weights(path, units="fraction").tolist() == [4.5, 3]


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        ("Ticker,Weight (%)\nA,0.6\nB,0.3\n", {}, r"under 'Weight \(%\)' as fractions.*units="),
        ("A,4.5\nB,3\n", {}, "750% in all.*units='percent'"),
        ("A,700\nB,200\nИтого,900\n", {"normalize": True}, "'Итого' as an asset"),
    ],
)
def test_doubts_about_weights(save, text, options, doubt):
    with pytest.warns(UserWarning, match=doubt):
        hm.read_weights(save(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Ticker,Weight,Index weight\nA,0.6,0.5\nB,0.3,0.5\n", {}, "column='Index weight'"),
        ("Ticker,Name,Value\nA,x,600\nB,y,400\n", {}, "column='Value'"),
        ("Ticker,Name,Value\nA,x,600\nB,y,400\n", {"column": "Value"}, "normalize=True"),
        ("Ticker,Name,Value\nA,x,6\nB,y,4\n", {"column": "MV"}, "no column 'MV'. Choose from"),
        ("Ticker,Name,Weight\nA,x,0.6\nA,y,0.4\n", {}, "'A' has more than one weight"),
        ("date,A,B\n2024-01-31,0.9,0.1\n2024-02-29,0.1,0.2\n", {}, "no single column"),
        ('A,"1,200"\nB,800\n', {"normalize": True}, "decimal="),
        ("A,500\nB,-500\n", {"normalize": True}, "add up to 0"),
    ],
)
def test_holdings_that_need_a_choice(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        hm.read_weights(save(text), **options)
