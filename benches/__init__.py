"""Measurements for the manual. Run each from the checkout as a module: python -m benches.speed.floor"""
