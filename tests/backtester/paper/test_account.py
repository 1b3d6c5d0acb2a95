import datetime as dt

import numpy as np
import pytest
from sqlalchemy import make_url

from backtester import BadInput, paper
from tests.backtester.paper.accounts import config_of, step_to, tables
from tests.databases import run_sql
from tests.runs import market_of, random_market

MARKET = random_market(0, 60, 2)


def test_an_account_opens_on_the_latest_day_and_a_repeated_step_changes_nothing(url):
    first = step_to(30, MARKET, config_of(), url)
    assert (first.days, first.last_date, first.nav) == (1, MARKET.dates[30], 1_000_000)
    assert step_to(40, MARKET, config_of(), url).days == 10

    def everything():
        return [run_sql(url, f"SELECT * FROM {name}") for name in ("runs", "checkpoints", "nav")]

    before = everything()
    assert [step_to(row, MARKET, config_of(), url).days for row in (40, 39)] == [0, 0]
    assert everything() == before
    assert run_sql(url, "SELECT count(*) FROM snapshots") == [(1,)]


def test_an_account_opens_with_holdings_whose_file_may_then_go(sqlite_url, tmp_path):
    path = tmp_path / "held.csv"
    path.write_text("asset,quantity\nB,1000\n")
    config, (a, b) = config_of(holdings=str(path), cash=0), MARKET.close[30]
    result = step_to(30, MARKET, config, sqlite_url)
    assert [(each["side"], each["asset"], each["quantity"]) for each in result.orders] == [
        ("sell", "B", pytest.approx(500)),
        ("buy", "A", pytest.approx(500 * b / a)),
    ]
    path.unlink()
    assert step_to(31, MARKET, config, sqlite_url).nav == pytest.approx(1000 * MARKET.close[31, 1])


def test_pending_orders_are_what_is_filled_if_prices_do_not_move(sqlite_url):
    market = market_of(np.tile([33.3, 71.7, 12.1], (3, 1)))
    config = config_of(lot=10, costs__spread_bps=80, costs__commission_per_trade=900)
    orders = step_to(1, market, config, sqlite_url).orders
    assert step_to(2, market, config, sqlite_url).orders == []
    filled = tables(sqlite_url)["fills"]["asset", "quantity"].rows()
    assert filled == [(order["asset"], order["quantity"]) for order in orders] != []


def test_an_asset_that_joins_the_data_later_is_bought(sqlite_url):
    config, wider = config_of(rebalance="daily"), market_of(random_market(0, 60, 3).close, "CAB")
    step_to(30, market_of(wider.close[:, 1:]), config, sqlite_url)
    step_to(33, wider, config, sqlite_url)
    held = tables(sqlite_url)["holdings"].filter(book="portfolio", date=wider.dates[33].item())
    assert dict(held["asset", "price"].rows()) == dict(zip("CAB", wider.close[33], strict=True))


def test_an_account_ends_at_its_end_date_or_in_bankruptcy(sqlite_url, tmp_path):
    ended = step_to(40, MARKET, config_of(start="2020-01-02", end="2020-01-12"), sqlite_url)
    assert (ended.status, ended.last_date, ended.waiting) == (
        "finished",
        dt.date(2020, 1, 10),
        None,
    )
    config = config_of(start="2020-01-02", flows=[{"amount": -9e6, "date": "2020-01-08"}])
    for row, days in ((20, 5), (21, 0)):
        result = step_to(row, MARKET, config, tmp_path / "other.db")
        assert (result.status, result.days) == ("bankrupt", days)


@pytest.mark.parametrize(
    ("as_of", "message"), [("2020-13-01", "not a date"), ("2019-01-01", "before the first price")]
)
def test_a_wrong_date_is_refused(as_of, message):
    with pytest.raises(BadInput, match=message):
        paper.step(config_of(), prices=MARKET, as_of=as_of, db="sqlite://")


def test_prices_come_from_a_query_whose_password_is_never_stored(postgres_url, tmp_path):
    address = make_url(postgres_url).set(password="hunter2").render_as_string(hide_password=False)
    config = config_of(data__sql={"url": address, "query": "SELECT * FROM prices"})
    run_sql(postgres_url, "CREATE TABLE prices (date date, ticker text, close float8)")
    for rows in (range(5), range(5, 7)):
        values = ", ".join(f"('{MARKET.dates[i]}', 'A', {MARKET.close[i, 0]})" for i in rows)
        run_sql(postgres_url, f"INSERT INTO prices VALUES {values}")
        result = paper.step(config, db=tmp_path / "a.db")
    assert result.nav == pytest.approx(1e6 * MARKET.close[6, 0] / MARKET.close[5, 0])
    assert b"hunter2" not in (tmp_path / "a.db").read_bytes()
